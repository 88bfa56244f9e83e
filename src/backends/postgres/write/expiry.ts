import { setTimeout as sleep } from "node:timers/promises";
import { isOlder, type Revision } from "../../../../ordering/revision.ts";
import { type Caller, PatientCaller } from "../connection/caller.ts";
import type { Host } from "../connection/host.ts";
import type { State } from "../connection/state.ts";
import { encodeSweep } from "./jobs.ts";

const SWEEP_MS = 1000;
/** How long to wait for a replica to replay a sweep, in steps. */
const REPLAY_PAUSES_MS = [0, 2, 10, 50];
/** After a sweep for a host has come to nothing, its reads do without one for this long. */
const REST_MS = 2000;

/** What a host shows after a sweep. One statement deletes a bounded number, so a backlog takes several. */
type Swept = "none" | "some" | "all";

/**
 * Deletes the entries whose TTL has run out, for reads and watches. Every write does so by itself. Only the primary
 * can, so with no primary, no room or no privilege, the entries stay for now.
 */
export class Expiry {
  readonly #hosts: readonly Host[];
  readonly #restUntil = new Map<Host, number>();
  readonly #sweeps = new Map<Host, Promise<Swept>>();

  constructor(hosts: readonly Host[]) {
    this.#hosts = hosts;
  }

  /** Has the primary delete the entries that expired first, and waits for `host` to show it. It does not throw. */
  sweepFor(host: Host): Promise<Swept> {
    let sweep = this.#sweeps.get(host);
    if (!sweep) {
      sweep = this.#sweepUnlessResting(host, []).finally(() => this.#sweeps.delete(host));
      this.#sweeps.set(host, sweep);
    }
    return sweep;
  }

  /** Sweeps until `host` shows no expired entry, or none among `keys`. It tells whether that has changed anything. */
  async clearFor(host: Host, caller: Caller, keys?: readonly string[]): Promise<boolean> {
    let swept = await this.sweepFor(host);
    if (swept === "none") return false;
    if (swept === "some" && keys) await this.#sweepUnlessResting(host, keys);
    while (swept === "some" && !keys && !caller.abandoned) {
      caller.progress = { movedAt: performance.now(), quietUntil: 0 };
      swept = await this.sweepFor(host);
    }
    return true;
  }

  async #sweepUnlessResting(host: Host, keys: readonly string[]): Promise<Swept> {
    if (performance.now() < (this.#restUntil.get(host) ?? 0)) return "none";
    const state = await withinTime(this.#sweep(keys), SWEEP_MS);
    if (state && await reaches(host, state.revision)) return state.mayHaveExpired ? "some" : "all";
    this.#restUntil.set(host, performance.now() + REST_MS);
    return "none";
  }

  async #sweep(keys: readonly string[]): Promise<State> {
    const ifPrimary = async (host: Host) => {
      await host.use(new PatientCaller(SWEEP_MS), (connection) => host.requirePrimary(connection));
      return host;
    };
    const primary = this.#hosts.find(({ role }) => role === "primary") ?? await Promise.any(this.#hosts.map(ifPrimary));
    const { historyRevisions, historyBytes } = primary.settings;
    const values = [0, null, null, ...encodeSweep(keys), historyRevisions, historyBytes];
    const { state } = await primary.use(new PatientCaller(SWEEP_MS), async (connection) => {
      // The first release's functions do not notice that their tables have been subscribed since.
      if (connection.survey.migration < 2) await connection.surveyAgain();
      await primary.requireWritable(connection);
      return await primary.callOn(connection, "write", values);
    });
    return state;
  }
}

/** Gives `undefined` if the work fails or is late. A commit that waits for a replica may never end. */
function withinTime<R>(work: Promise<R>, ms: number): Promise<R | undefined> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, ms, undefined);
    work.then(resolve, () => resolve(undefined)).finally(() => clearTimeout(timer));
  });
}

async function reaches(host: Host, revision: Revision): Promise<boolean> {
  const hasReached = () => !isOlder(host.state?.revision ?? "0", revision);
  for (const ms of REPLAY_PAUSES_MS) {
    if (hasReached()) break;
    if (ms > 0) await sleep(ms);
    await host.probe();
  }
  return hasReached();
}
