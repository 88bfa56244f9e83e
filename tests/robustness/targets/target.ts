import type { StoreOptions } from "../../../mod.ts";
import type { Effect, Impact, Traits, Value } from "../history.ts";
import type { Random } from "../random.ts";
import type { Tally } from "../tally.ts";
import type { Client } from "../workload/client.ts";
import type { Via } from "./fronts.ts";
import type { Library } from "./library.ts";

/** Breaks something, holds it for a while, and mends it. Unless it tells its impact, it counts as an outage. */
export type Fault = (random: Random) => Promise<Impact | Effect | void>;

/** How the clients of a target with servers differ from the usual. */
export interface Setup {
  /** What stands between them and the servers, beside the TCP proxies. */
  via?: Via;
  library?: Library;
}

/** A backend under test, with its clients. */
export interface Target extends AsyncDisposable {
  readonly description: string;
  readonly clients: readonly Client[];
  readonly traits?: Traits;
  /** Where the clients connect, as `host:port`. */
  readonly endpoints?: readonly string[];
  /** If the clients keep pools of connections, how many all of those may hold. */
  readonly mostSockets?: number;
  readonly faults: Record<string, Fault>;
  readonly log: ServerLog;
  /** Hands over the `recreations` of a history. */
  takeRecreations?(): number[];
  /** What has been done to the clients' requests so far. */
  traffic?(): Tally;
}

/** One row of the server's own history. `entry` is absent if the stored key holds none. */
export interface Row {
  storedKey: string;
  revision: number;
  /** Only a resource has an id. Any other entry goes by its stored key. */
  entry?: { id?: string; value: Value };
}

/** Reads rows that are newer than a revision, without any of Ratchet's code, and tells how far it got. */
export type Replay = (after: number) => Promise<{ rows: Row[]; revision: number }>;

/** A copy of the server's history, which is brought up to date before each compaction. */
export class ServerLog {
  revision = 1;
  compacted = 0;
  readonly #replay: Replay;
  readonly #liveIds = new Map<string, string>();
  #changes: { id: string; revision: number; value?: Value }[] = [];

  constructor(replay: Replay) {
    this.#replay = replay;
  }

  /** Has `discard` compact up to the present, or nearly. */
  async compact(discard: (revision: number) => Promise<void>): Promise<void> {
    await this.#catchUp();
    if (this.revision > this.compacted) await discard(this.compacted = this.revision);
  }

  /** Hands over the changes since the last call. */
  async take(): Promise<{ id: string; revision: number; value?: Value }[]> {
    await this.#catchUp();
    return this.#changes.splice(0);
  }

  async #catchUp(): Promise<void> {
    const { rows, revision: reached } = await this.#replay(this.revision);
    for (const { storedKey, revision, entry } of rows) {
      const id = entry ? entry.id ?? storedKey : this.#liveIds.get(storedKey);
      if (id) this.#changes.push({ id, revision, value: entry?.value });
      if (entry) this.#liveIds.set(storedKey, id!);
      else this.#liveIds.delete(storedKey);
    }
    this.revision = reached;
  }
}

/** The stored form on etcd and SQLite. Receipts and high-water marks are not objects, and hold no entry. */
export function parseEnvelope(text: string): Row["entry"] {
  if (!text.startsWith("{")) return undefined;
  const value = JSON.parse(text);
  return "ID" in value ? { id: value.ID, value: value.Data } : { value };
}

/** Short time limits, so that a fault of a second or two drives calls through every stage of their recovery. */
export function optionsFor(client: number): StoreOptions {
  const policies = ["switch-endpoint", "linearize", "wait", "switch-endpoint", "error"] as const;
  return { onViolation: policies[client % policies.length], timeoutMs: 4000, attemptTimeoutMs: 600, coalesce: true };
}

/** Each client prefers another endpoint. */
export function rotated<T>(items: readonly T[], by: number): T[] {
  return items.map((_, index) => items[(index + by) % items.length]);
}
