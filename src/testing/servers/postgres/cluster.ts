import { randomUUID } from "node:crypto";
import { findPostgres, POSTGRES_REMEDY } from "../binaries.ts";
import { CertificateAuthority, type Certificates } from "../certificates.ts";
import { Sandbox } from "../sandbox.ts";
import { Installation } from "./installation.ts";
import { HOST, OWNER, SUPERUSER } from "./login.ts";
import { type ClusterSetup, PostgresNode } from "./node.ts";
import type { PostgresCluster, StartPostgresOptions } from "./types.ts";

const ORGANIZATION = "Ratchet tests";

const SETTINGS = {
  listen_addresses: HOST,
  unix_socket_directories: "",
  // A killed process loses nothing that the kernel has been given.
  fsync: "off",
  dynamic_shared_memory_type: "mmap",
  wal_keep_size: "512MB",
  wal_retrieve_retry_interval: "100ms",
  log_checkpoints: "off",
};

/**
 * Starts a real Postgres primary and its replicas on free loopback ports, and waits until all of them answer. The
 * processes and data go away on `stop`, or when this process ends in any way. Needs Linux or macOS, and Postgres 14 or
 * later.
 *
 * @example Make a replica go stale
 * ```ts no-run
 * import { openStore } from "@ratchet/store";
 * import { startPostgres } from "@ratchet/store/testing";
 *
 * await using postgres = await startPostgres({ replicas: 1 });
 * await using store = await openStore(postgres.url, { consistency: "serializable" });
 *
 * await postgres.replicas[0].pauseReplay();
 * ```
 */
export async function startPostgres(options: StartPostgresOptions = {}): Promise<PostgresCluster> {
  const { replicas = 0, binary = findPostgres(), settings, tls = false } = options;
  if (!Number.isInteger(replicas) || replicas < 0 || replicas > 8) throw new RangeError("replicas must be from 0 to 8");
  if (!binary) throw new Error(POSTGRES_REMEDY);

  return await Sandbox.start(async (sandbox) => {
    const installation = new Installation(sandbox, binary, "postgres");
    const authority = tls ? new CertificateAuthority(sandbox.directory) : undefined;
    const certificates = authority?.issue({ organization: ORGANIZATION, commonName: OWNER });
    const checksClients = typeof tls === "object" && Boolean(tls.clientCertificates);
    const passwords = { superuser: randomUUID(), owner: randomUUID() };
    const cluster: ClusterSetup = {
      sandbox,
      installation,
      nodes: [],
      passwords,
      settings: {
        ...SETTINGS,
        hba_file: installation.writeFile("hba.conf", accessRules(Boolean(tls), checksClients)),
        ...authority && tlsSettings(installation, authority.issue({ organization: ORGANIZATION })),
        ...settings,
      },
      urlOf(endpoints, more) {
        const parameters = Object.entries({
          ...certificates && { sslmode: "verify-full", sslrootcert: certificates.caPath },
          ...checksClients && { sslcert: certificates!.certPath, sslkey: certificates!.keyPath },
          ...more,
        }).map(([name, value]) => `${name}=${encodeURIComponent(value)}`).join("&");
        return `postgres://${OWNER}:${passwords.owner}@${endpoints.join(",")}/${OWNER}${
          parameters && "?" + parameters
        }`;
      },
    };
    const { nodes } = cluster;
    for (let index = 0; index <= replicas; index++) nodes.push(await PostgresNode.create(cluster, `member_${index}`));
    const version = await startPrimary(cluster, cluster.primary = nodes[0]);
    await Promise.all(nodes.slice(1).map((node) => node.rejoin()));

    const members = nodes.map(({ member }) => member);
    const followers = () => members.filter((member) => member !== cluster.primary!.member);
    const stop = async () => {
      await Promise.all(nodes.map((node) => node.stop()));
      await sandbox.close();
    };
    return {
      url: cluster.urlOf([...members.slice(1), members[0]].map(({ endpoint }) => endpoint)),
      version,
      members,
      get primary() {
        return cluster.primary!.member;
      },
      get replicas() {
        return followers();
      },
      certificates,
      urlOf: cluster.urlOf,
      async caughtUp(replicas = followers()) {
        const [{ lsn }] = await cluster.primary!.query<{ lsn: string }>("SELECT pg_current_wal_flush_lsn() AS lsn");
        for (const node of nodes.filter(({ member }) => replicas.includes(member))) {
          await node.until(`${node.member.name} to catch up`, "pg_last_wal_replay_lsn() >= $1", [lsn]);
        }
      },
      stop,
      [Symbol.asyncDispose]: stop,
    };
  });
}

/** Makes the first server, with the ordinary role and its database, and gives its version. */
async function startPrimary({ installation, passwords }: ClusterSetup, node: PostgresNode): Promise<string> {
  await installation.run("initdb", [
    `--pgdata=${node.dataDirectory}`,
    `--username=${SUPERUSER}`,
    `--pwfile=${installation.writeFile("password", passwords.superuser)}`,
    "--auth=scram-sha-256",
    "--encoding=UTF8",
    "--locale=C",
    "--no-sync",
  ]);
  await node.server.start();
  const run = <Row>(sql: string) => node.query<Row>(sql, [], "postgres");
  // No replica is there yet for a synchronous commit to wait for.
  await run(`SET synchronous_commit = local; ALTER ROLE ${SUPERUSER} SET synchronous_commit = local`);
  await run(`CREATE ROLE ${OWNER} LOGIN PASSWORD '${passwords.owner}'`);
  await run(`CREATE DATABASE ${OWNER} OWNER ${OWNER}`);
  const [{ server_version }] = await run<{ server_version: string }>("SHOW server_version");
  return server_version.split(" ")[0];
}

function accessRules(needsTls: boolean, checksClients: boolean): string {
  return [
    "local all all scram-sha-256",
    `host all ${SUPERUSER} ${HOST}/32 scram-sha-256`,
    `host replication ${SUPERUSER} ${HOST}/32 scram-sha-256`,
    `${needsTls ? "hostssl" : "host"} all all ${HOST}/32 scram-sha-256${
      checksClients ? " clientcert=verify-full" : ""
    }`,
  ].join("\n") + "\n";
}

function tlsSettings(installation: Installation, { ca, cert, key }: Certificates): Record<string, string> {
  return {
    ssl: "on",
    ssl_ca_file: installation.writeFile("ca.crt", ca),
    ssl_cert_file: installation.writeFile("server.crt", cert),
    ssl_key_file: installation.writeFile("server.key", key),
  };
}
