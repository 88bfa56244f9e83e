import { randomUUID } from "node:crypto";
import { cp, rm } from "node:fs/promises";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { ETCD_REMEDY, findEtcd } from "../binaries.ts";
import { CertificateAuthority, readCertificates } from "../certificates.ts";
import { Sandbox } from "../sandbox.ts";
import { waitFor } from "../wait_for.ts";
import { startGrpcProxy } from "./grpc_proxy.ts";
import { addMember, findLeader, moveLeader, removeMember } from "./membership.ts";
import { type ClusterSetup, EtcdNode } from "./node.ts";
import { PeerNetwork } from "./peer_network.ts";
import type { EtcdCluster, StartEtcdOptions } from "./types.ts";

const ORGANIZATION = "Ratchet tests";

/**
 * Starts a real etcd cluster on free loopback ports, and waits until every member is healthy. Its processes and data
 * go away on `stop`, or when this process ends in any way. Needs Linux or macOS.
 *
 * @example Make a member go stale
 * ```ts no-run
 * import { openStore } from "@ratchet/store";
 * import { startEtcd } from "@ratchet/store/testing";
 *
 * await using etcd = await startEtcd({ members: 3 });
 * await using store = await openStore(etcd.url, { consistency: "serializable" });
 *
 * await etcd.members[2].cutOff();
 * ```
 */
export async function startEtcd(options: StartEtcdOptions = {}): Promise<EtcdCluster> {
  const { members = 1, binary = findEtcd(), flags = [], tls = false, host = "127.0.0.1" } = options;
  if (!Number.isInteger(members) || members < 1 || members > 9) throw new RangeError("members must be from 1 to 9");
  if (host !== "127.0.0.1" && host !== "::1") throw new RangeError('host must be "127.0.0.1" or "::1"');
  if (!binary) throw new Error(ETCD_REMEDY);

  return await Sandbox.start(async (sandbox) => {
    const authority = tls ? new CertificateAuthority(sandbox.directory) : undefined;
    // No common name: once authentication is on, the gateway refuses a certificate that has one.
    const serving = authority?.issue({ organization: ORGANIZATION });
    const cluster: ClusterSetup = {
      sandbox,
      network: sandbox.own(new PeerNetwork()),
      nodes: [],
      binary,
      host,
      flags: [`--initial-cluster-token=${randomUUID()}`, ...flags],
      tls: serving,
      checksClientCertificates: typeof tls === "object" && Boolean(tls.clientCertificates),
    };
    const { nodes } = cluster;
    for (let index = 0; index < members; index++) nodes.push(await EtcdNode.create(cluster, `member-${index}`));
    await startAll(nodes);
    const statuses = await Promise.all(nodes.map((node) => waitFor("etcd's status", () => node.status())));
    nodes.forEach((node, index) => node.id = statuses[index].header.member_id);

    let memberCount = members;
    const endpoints = () => nodes.map(({ member }) => member.endpoint);
    /** The members' endpoints at the time of each backup. */
    const backups = new Map<string, string>();
    const requireAuthority = () => {
      if (!authority) throw new Error("Certificates need a cluster that was started with `tls`");
      return authority;
    };
    const issueCertificate = (user: string) =>
      requireAuthority().issue({ organization: ORGANIZATION, commonName: user });
    let certificates = authority && issueCertificate("root");
    return {
      get url() {
        return `${tls ? "etcds" : "etcd"}://${endpoints().join(",")}`;
      },
      get endpoints() {
        return endpoints();
      },
      version: statuses[0].version,
      get members() {
        return nodes.map(({ member }) => member);
      },
      get certificates() {
        return certificates;
      },
      issueCertificate,
      rotateCertificates() {
        requireAuthority().rotate();
        certificates &&= readCertificates(certificates);
      },
      addMember: ({ learner = false } = {}) => addMember(cluster, `member-${memberCount++}`, learner),
      removeMember: (member) => removeMember(nodes, member),
      startGrpcProxy: () => startGrpcProxy(cluster),
      leader: async () => (await findLeader(nodes)).member,
      moveLeader: (member) => moveLeader(nodes, member),
      compact: (revision) => compact(nodes, String(revision)),
      async backup() {
        const directory = join(sandbox.directory, `backup-${randomUUID()}`);
        await backUp(nodes, directory);
        backups.set(directory, endpoints().join());
        return directory;
      },
      async restore(backup) {
        if (!backups.has(backup)) throw new RangeError("That is not a backup of this cluster");
        if (backups.get(backup) !== endpoints().join()) throw new RangeError("That backup is of other members");
        await restore(nodes, backup);
      },
      stop: () => sandbox.close(),
      [Symbol.asyncDispose]: () => sandbox.close(),
    };
  });
}

async function startAll(nodes: EtcdNode[]): Promise<void> {
  await Promise.all(nodes.map(({ server }) => server.start()));
}

async function compact(nodes: EtcdNode[], revision: string): Promise<void> {
  await (await findLeader(nodes)).call("kv/compaction", { revision, physical: true });
  const connected = nodes.filter((node) => node.isConnected);
  await Promise.all(
    connected.map((node) => waitFor("the compaction", async () => !node.isConnected || await node.isHealthy())),
  );
}

/** Copies the data directories while every member is paused. etcd recovers from such a copy as from a power cut. */
async function backUp(nodes: EtcdNode[], directory: string): Promise<void> {
  const active = nodes.filter(({ server }) => server.isActive);
  await Promise.all(active.map(({ member }) => member.freeze()));
  try {
    // A signal takes a moment to stop every thread.
    await sleep(100);
    const filter = (path: string) => !path.endsWith(".tmp");
    for (const node of nodes) {
      await cp(node.dataDirectory, join(directory, node.member.name), { recursive: true, filter });
    }
  } finally {
    await Promise.all(active.map(({ member }) => member.thaw()));
  }
}

async function restore(nodes: EtcdNode[], directory: string): Promise<void> {
  await Promise.all(nodes.map(({ member }) => member.kill()));
  for (const node of nodes) {
    await rm(node.dataDirectory, { recursive: true });
    await cp(join(directory, node.member.name), node.dataDirectory, { recursive: true });
  }
  await startAll(nodes);
}
