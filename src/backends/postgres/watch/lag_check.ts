import { isOlder, type Revision } from "../../../../ordering/revision.ts";
import { EndpointError } from "../../../errors.ts";
import type { Host } from "../connection/host.ts";
import type { State } from "../connection/state.ts";

const LONGEST_LAG_MS = 1000;

/** Notices a replica that has fallen behind. To a watch, one that is paused or cut off looks just like a quiet store. */
export class LagCheck {
  readonly #host: Host;
  /** The revision that another host had, and when the replica must have reached it. */
  #target: { revision: Revision; due: number } | undefined;
  #askAt = 0;

  constructor(host: Host) {
    this.#host = host;
  }

  /** Throws if the replica still lacks what another host had a while ago. */
  check({ isReplica, revision, cluster }: State): void {
    if (!isReplica) return;
    const now = performance.now();
    if (this.#target && !isOlder(revision, this.#target.revision)) this.#target = undefined;
    if (this.#target && now > this.#target.due) {
      const message = `is at revision ${revision}, and has not reached ${this.#target.revision} in a second`;
      this.#target = undefined;
      this.#host.renewal.replaceAll();
      throw new EndpointError(message);
    }
    if (this.#target || now < this.#askAt) return;
    this.#askAt = now + LONGEST_LAG_MS;
    const others = this.#host.all.filter((host) => host !== this.#host);
    // With nobody to compare it to, a demoted primary may be cut off unnoticed, while its name has moved on.
    if (others.length === 0 && this.#host.wasPrimary) this.#host.renewal.replaceUnwritable();
    const primaries = others.filter(({ role }) => role === "primary");
    for (const host of primaries.length > 0 ? primaries : others) {
      host.probe().then((state) => {
        if (state?.cluster !== cluster || !isOlder(revision, state.revision)) return;
        this.#target ??= { revision: state.revision, due: performance.now() + LONGEST_LAG_MS };
      });
    }
  }
}
