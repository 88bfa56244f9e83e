import type { Fence } from "../history.ts";
import type { Timeline } from "./timeline.ts";

/** The revisions at which a ticket held the lock: from `from` up to, but not including, `until`. */
export interface Tenure {
  from: number;
  until: number;
}

/** Who held the round's lock when, by the log. It is the oldest ticket that exists, and its first revision is its token. */
export class Tenures {
  readonly #byToken = new Map<number, Tenure>();

  constructor(timeline: Timeline) {
    let freeAt = 0;
    for (const versions of Map.groupBy(timeline.changesIn({ group: "lock" }), ({ key }) => key).values()) {
      const token = versions[0].revision, until = versions.find(({ value }) => !value)?.revision ?? Infinity;
      this.#byToken.set(token, { from: Math.max(token, freeAt), until });
      freeAt = Math.max(freeAt, until);
    }
  }

  of(token: number): Tenure {
    return this.#byToken.get(token) ?? { from: 0, until: 0 };
  }

  /**
   * Whether a write through a lock may have made a change. Where the server does not check the lock in the same step,
   * the holder need only have had it as the call began, when the log had reached `atCall`.
   */
  allow(fence: Fence | undefined, revision: number, atCall: number): boolean {
    if (!fence) return true;
    const { from, until } = this.of(fence.token);
    return from < revision && (fence.isAtomic ? revision - 1 : atCall) < until;
  }
}
