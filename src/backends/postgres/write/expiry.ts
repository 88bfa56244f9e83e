import { setTimeout as sleep } from "node:timers/promises";
import { isOlder, type Revision } from "../../../../ordering/revision.ts";
import type { Host } from "../connection/host.ts";
import { within } from "../connection/pool.ts";
import { encodeJobs } from "./jobs.ts";

const SWEEP_MS = 1000;
/** How long to wait for a replica to replay a sweep, in steps. */
const REPLAY_PAUSES_MS = [0, 2, 10, 50];
/** After a sweep for a host has come to nothing, its reads do without one for this long. */
const REST_MS = 2000;

/**
 * Deletes the entries whose TTL has run out, for reads and watches. Every write does so by itself. Only the primary
 * can, so with no primary, no room or no privilege, the entries stay for now.
 */
export class Expiry {
  readonly #hosts: readonly Host[];
  readonly #restUntil = new Map<Host, number>();
  readonly #sweeps = new Map<Host, Promise<boolean>>();

  constructor(hosts: readonly Host[]) {
    this.#hosts = hosts;
  }

  /** Has the primary delete what has expired, and tells whether `host` now shows it. It does not throw. */
  sweepFor(host: Host): Promise<boolean> {
    if (performance.now() < (this.#restUntil.get(host) ?? 0)) return Promise.resolve(false);
    let sweep = this.#sweeps.get(host);
    if (!sweep) {
      sweep = this.#sweep().then((revision) => reaches(host, revision)).catch(() => false).then((isShown) => {
        this.#sweeps.delete(host);
        if (!isShown) this.#restUntil.set(host, performance.now() + REST_MS);
        return isShown;
      });
      this.#sweeps.set(host, sweep);
    }
    return sweep;
  }

  async #sweep(): Promise<Revision> {
    const caller = within(SWEEP_MS);
    const ifPrimary = async (host: Host) => {
      await host.use(caller, (connection) => host.requirePrimary(connection));
      return host;
    };
    const primary = this.#hosts.find(({ role }) => role === "primary") ?? await Promise.any(this.#hosts.map(ifPrimary));
    const { historyRevisions, historyBytes } = primary.settings;
    const values = [0, null, null, ...encodeJobs([]), historyRevisions, historyBytes];
    const { state } = await primary.call("write", values, caller);
    return state.revision;
  }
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
