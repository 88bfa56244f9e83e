/**
 * A simulated cluster for tests: members that share one in-memory database, and that lag, hang, go down or lose replies
 * on command.
 *
 * @module
 */
import { turns } from "../../../ordering/next_turn.ts";
import { checkSwitch } from "../../../ordering/options.ts";
import { quote } from "../../../ordering/quote.ts";
import type { Revision } from "../../../ordering/revision.ts";
import type { Backend } from "../../backend.ts";
import { InvalidError } from "../../errors.ts";
import { HISTORY_OPTIONS } from "../../backends/history.ts";
import { locateId } from "../../resource/id.ts";
import { checkPositiveInteger } from "../../store/api/checks.ts";
import type { SimulatedClusterOptions, SimulatedMember, SimulatedRequest } from "./api.ts";
import { SimulatedClock } from "./clock.ts";
import { Database } from "./database.ts";
import { type ClusterState, detachedAttempt, Member } from "./member.ts";

/** A bound on the request log, so that a test that never reads it does not run out of memory. */
const REQUESTS_KEPT = 10_000;
/** A write takes one turn of the event loop. */
const TURNS_TO_ACT = 100;

/**
 * A cluster in memory, whose members fail on command and whose clock moves only when told. There is always a quorum,
 * however many members are away. It holds nothing that needs closing.
 *
 * @example
 * ```ts
 * import { openStore } from "@ratchet/store";
 * import { SimulatedCluster } from "@ratchet/store/testing";
 *
 * const cluster = new SimulatedCluster();
 * await using store = await openStore(cluster.connect(), { consistency: "serializable" });
 * cluster.members[0].lag();
 * await store.save("/planes/radius/local", {});
 * await store.get("/planes/radius/local"); // member-1 says "not found", so member-2 is asked
 * console.log(store.counters.violations); // 1
 * ```
 */
export class SimulatedCluster {
  /** The members, to give commands to. */
  readonly members: readonly SimulatedMember[];
  readonly #members: Member[];
  readonly #state: ClusterState;
  readonly #requests: SimulatedRequest[] = [];
  readonly #clock = new SimulatedClock();

  /** Starts empty and healthy. */
  constructor(options: SimulatedClusterOptions = {}) {
    HISTORY_OPTIONS.and("members", "receipts").check(options);
    const { members = 3, receipts = false, ...history } = options;
    const length = checkPositiveInteger("members", members);
    this.#state = {
      database: new Database(history, () => this.#clock.skippedMs),
      hasReceipts: checkSwitch("receipts", receipts),
      record: (request) => {
        if (this.#requests.push(request) === 2 * REQUESTS_KEPT) this.#requests.splice(0, REQUESTS_KEPT);
      },
    };
    this.members = this.#members = Array.from({ length }, (_, i) => new Member(`member-${i + 1}`, this.#state));
  }

  /** The revision of the latest write. */
  get revision(): Revision {
    return this.#state.database.revision;
  }

  /** Makes a client for `openStore`, which tries `members` in that order. Closing it leaves the cluster as it is. */
  connect(members: readonly SimulatedMember[] = this.members): Backend {
    const endpoints = members.map((member) => {
      const own = this.#members.find((one) => one === member);
      if (own) return own.endpoint;
      throw new InvalidError(`${quote(member?.name)} is not a member of this cluster`);
    });
    const clock = this.#clock;
    return {
      name: "simulated",
      isLocal: true,
      endpoints,
      get clock() {
        clock.isInUse = true;
        return clock;
      },
      close: () => Promise.resolve(),
    };
  }

  /**
   * Moves the clock on in one step, and deletes what has then expired, locks included. A controller's backoffs, requeues
   * and resyncs fall due too, and it is given a moment to act, before the step and after.
   */
  async advance(seconds: number): Promise<void> {
    if (!Number.isFinite(seconds) || seconds < 0) {
      throw new InvalidError(`The clock moves by 0 or more seconds, not ${quote(seconds)}`);
    }
    const clock = this.#clock;
    if (clock.isInUse) await turns(TURNS_TO_ACT);
    clock.skippedMs += seconds * 1000;
    await this.#state.database.endpoint.status();
    if (!clock.isInUse) return;
    clock.catchUp();
    await turns(TURNS_TO_ACT);
  }

  /** Drops the history before a revision, by default the latest. Stale members keep theirs. */
  compact(revision?: Revision): void {
    this.#state.database.endpoint.compact(revision);
  }

  /** Writes a value that cannot be decoded under a resource's id. For a plain key, write one with `bytesCodec`. */
  async corrupt(id: string): Promise<void> {
    const put = { type: "put", key: locateId(id).key, value: Uint8Array.of(0xff) } as const;
    await this.#state.database.endpoint.write(put, detachedAttempt());
  }

  /**
   * Saves the data as it is now.
   * @returns A function that restarts every member from it, which takes the revision back.
   */
  backup(): () => void {
    const saved = this.#state.database.copy();
    return () => {
      for (const member of this.#members) member.stop();
      this.#state.database = saved.copy(() => this.#clock.skippedMs);
      for (const member of this.#members) member.heal();
    };
  }

  /** Gives the requests since this was last called, oldest first. At least the latest 10,000 are kept. */
  takeRequests(): SimulatedRequest[] {
    return this.#requests.splice(0);
  }
}
