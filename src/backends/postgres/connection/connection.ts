import type { Socket } from "node:net";
// @ts-types="@types/pg"
import type pg from "pg";
import type { HostPort } from "../../../transport/addresses.ts";
import { connectionError, leavesSessionUsable } from "../errors.ts";
import { PLANNER_SETTINGS } from "../schema/tables.ts";
import { dial } from "./dial.ts";
import type { Settings } from "./settings.ts";

/** How long a server has to see an idle connection off. */
const GOODBYE_MS = 200;

export type Row = (string | null)[];

/** One session with a server, or with a pooler in front of it. It runs one statement at a time. */
export class Connection {
  /** When it was last taken from its pool, or given back. */
  usedAt = performance.now();
  isBroken = false;
  /** Behind a pooler the next statement may reach another session, without this one's settings or prepared statements. */
  isPooled = true;
  readonly #address: HostPort;
  readonly #settings: Settings;
  readonly #destroyed = new AbortController();
  #client: pg.Client | undefined;

  constructor(address: HostPort, settings: Settings) {
    this.#address = address;
    this.#settings = settings;
  }

  async open(): Promise<void> {
    // npm:pg's own time limit would end at the login, and a pooler answers that without a server.
    const { connectTimeoutMs } = this.#settings;
    const timer = connectTimeoutMs > 0 ? setTimeout(() => this.destroy(), connectTimeoutMs) : undefined;
    try {
      const client = await dial(this.#address, this.#settings, this.#destroyed.signal);
      this.#client = client;
      client.on("error", () => this.destroy());
      // A pooler makes up the process id that it announces.
      const [[pid]] = await this.query("SELECT pg_backend_pid()");
      this.isPooled = Number(pid) !== (client as { processID?: number }).processID;
      if (!this.isPooled) await this.query(PLANNER_SETTINGS.join("; "));
    } catch (error) {
      this.destroy();
      throw connectionError(error);
    } finally {
      clearTimeout(timer);
    }
  }

  /** Runs a statement, which is prepared if it has a `name`. It throws npm:pg's own errors. */
  query(text: string, values?: unknown[], name?: string): Promise<Row[]> {
    const query = { text, values, name: this.isPooled ? undefined : name, rowMode: "array" as const };
    return new Promise((resolve, reject) =>
      this.#client!.query(query, (error, result) => {
        if (!error) return resolve(result.rows);
        if (!leavesSessionUsable(error)) this.destroy();
        reject(error);
      })
    );
  }

  /** An idle connection must not keep the process alive. */
  setIdle(isIdle: boolean): void {
    this.usedAt = performance.now();
    this.#socket?.[isIdle ? "unref" : "ref"]();
  }

  /** Ends an idle session in the way that the server does not log. */
  async close(): Promise<void> {
    if (this.isBroken) return;
    const timer = setTimeout(() => this.destroy(), GOODBYE_MS);
    await this.#client?.end();
    clearTimeout(timer);
    this.destroy();
  }

  /** Cuts the connection, which fails whatever is waiting on it. */
  destroy(): void {
    this.isBroken = true;
    this.#destroyed.abort();
  }

  get #socket(): Socket | undefined {
    return this.#client?.connection.stream as Socket | undefined;
  }
}
