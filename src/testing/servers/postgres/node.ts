import { execFile } from "node:child_process";
import { appendFile, readFile, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { freeEndpoint, parseEndpoint } from "../ports.ts";
import { RestartableServer } from "../process.ts";
import type { Sandbox } from "../sandbox.ts";
import { waitFor } from "../wait_for.ts";
import type { Installation } from "./installation.ts";
import { HOST, type Logins, OWNER, SUPERUSER } from "./login.ts";
import { startPgBouncer } from "./pgbouncer.ts";
import type { PostgresMember } from "./types.ts";

/** What the members of one cluster share. */
export interface ClusterSetup extends Logins {
  sandbox: Sandbox;
  installation: Installation;
  nodes: PostgresNode[];
  primary?: PostgresNode;
  settings: Record<string, string | number>;
}

/** The launcher's side of one Postgres server. */
export class PostgresNode {
  readonly #cluster: ClusterSetup;
  readonly #port: number;
  readonly server: RestartableServer;
  readonly member: PostgresMember;
  readonly dataDirectory: string;

  static async create(cluster: ClusterSetup, name: string): Promise<PostgresNode> {
    return new PostgresNode(cluster, name, await freeEndpoint(HOST));
  }

  private constructor(cluster: ClusterSetup, name: string, endpoint: string) {
    this.#cluster = cluster;
    this.#port = parseEndpoint(endpoint).port;
    this.dataDirectory = join(cluster.sandbox.directory, name);
    const settings = Object.entries({ ...cluster.settings, port: this.#port, cluster_name: name });
    const args = ["-D", this.dataDirectory, ...settings.flatMap(([name, value]) => ["-c", `${name}=${value}`])];
    this.server = new RestartableServer(
      () => cluster.installation.spawn(args, { stopSignal: "SIGINT", forks: true }),
      () => this.query("SELECT", [], "postgres").then(() => true),
    );
    this.member = {
      name,
      endpoint,
      url: cluster.urlOf([endpoint]),
      ...this.server.controls,
      query: (sql, values, database) => this.query(sql, values, database),
      pauseReplay: async () => {
        await this.query("SELECT pg_wal_replay_pause()");
        await this.until("replay to pause", "pg_get_wal_replay_pause_state() = 'paused'");
      },
      resumeReplay: async () => void await this.query("SELECT pg_wal_replay_resume()"),
      cutOff: () => this.#cutOff(),
      heal: () => this.#follow(cluster.primary),
      promote: () => this.#promote(),
      rejoin: () => this.rejoin(),
      startPgBouncer: () => startPgBouncer(cluster.sandbox, cluster, this.#port),
    };
  }

  async query<Row>(sql: string, values: unknown[] = [], database = OWNER): Promise<Row[]> {
    const { default: pg } = await import("pg");
    const password = this.#cluster.passwords.superuser;
    const login = { host: HOST, port: this.#port, user: SUPERUSER, password, database };
    // Given in full, so that the PG* variables of a test play no part.
    const client = new pg.Client({ ...login, ssl: false, options: " ", connectionTimeoutMillis: 10_000 });
    client.on("error", () => {});
    try {
      await client.connect();
      return [await client.query(sql, values)].flat().at(-1)!.rows;
    } finally {
      await client.end();
    }
  }

  /** Waits until a condition in SQL holds. */
  async until(what: string, condition: string, values: unknown[] = []): Promise<void> {
    await waitFor(what, async () => (await this.query(`SELECT WHERE ${condition}`, values, "postgres")).length > 0);
  }

  async rejoin(): Promise<void> {
    const { installation, primary } = this.#cluster;
    if (primary === this) throw new Error(`${this.member.name} is the primary`);
    await this.stop();
    await rm(this.dataDirectory, { recursive: true, force: true });
    const source = this.#connectionTo(primary!);
    await installation.run("pg_basebackup", ["-D", this.dataDirectory, "-d", source, "-c", "fast", "--no-sync"]);
    await writeFile(join(this.dataDirectory, "standby.signal"), "");
    await appendFile(join(this.dataDirectory, "postgresql.auto.conf"), `primary_conninfo = '${source}'\n`);
    await this.server.start();
  }

  /** Kills the server, and frees the segment of shared memory that only an orderly shutdown would. */
  async stop(): Promise<void> {
    await this.member.kill();
    const lockFile = await readFile(join(this.dataDirectory, "postmaster.pid"), "utf8").catch(() => "");
    const [, segment] = /^ *\d+ +(\d+)$/m.exec(lockFile) ?? [];
    if (segment) await new Promise((resolve) => execFile("ipcrm", ["-m", segment], resolve));
  }

  async #promote(): Promise<void> {
    await this.query("SELECT pg_promote()");
    await this.until("the promotion", "NOT pg_is_in_recovery()");
    const old = this.#cluster.primary;
    this.#cluster.primary = this;
    const others = this.#cluster.nodes.filter((node) => node !== this && node !== old && node.server.isActive);
    const [{ fork }] = await this.query<{ fork: string }>("SELECT pg_last_wal_replay_lsn() AS fork");
    await Promise.all(others.map((node) => node.#followFrom(fork)));
  }

  /**
   * A replica that has more of the old primary's log than the new primary had can never follow it, and so is rebuilt. The
   * server writes to its log by itself, so even replicas that were cut off together may differ.
   */
  async #followFrom(fork: string): Promise<void> {
    await this.#cutOff();
    const ahead = "SELECT WHERE greatest(pg_last_wal_receive_lsn(), pg_last_wal_replay_lsn()) > $1";
    if ((await this.query(ahead, [fork])).length > 0) await this.rejoin();
    else await this.#follow(this.#cluster.primary);
  }

  async #cutOff(): Promise<void> {
    await this.#follow(undefined);
    await this.until("the replica to disconnect", "NOT EXISTS (SELECT FROM pg_stat_wal_receiver)");
  }

  async #follow(primary: PostgresNode | undefined): Promise<void> {
    await this.query(`ALTER SYSTEM SET primary_conninfo = '${primary ? this.#connectionTo(primary) : ""}'`);
    await this.query("SELECT pg_reload_conf()");
  }

  #connectionTo(primary: PostgresNode): string {
    const password = this.#cluster.passwords.superuser;
    return `host=${HOST} port=${primary.#port} user=${SUPERUSER} password=${password} sslmode=disable`;
  }
}
