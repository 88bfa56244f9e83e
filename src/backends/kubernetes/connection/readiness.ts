import { messageOf } from "../../../../ordering/quote.ts";
import { EndpointError } from "../../../errors.ts";
import { TurnedAwayError } from "../errors.ts";
import type { Transport } from "./transport.ts";

/** The failed checks in the body of `/readyz` that mean that the server is still loading roles and CRDs. */
const STILL_LOADING = /^\[-\](?:informer-sync|poststarthook\/)/m;
/** How long a refusal counts as an outage when the server cannot be asked about it. */
const GRACE_MS = 3000;
/** The same, for a user who was allowed until the connection was lost. That is most likely a restart. */
const RESTART_GRACE_MS = 30_000;
/** Refusals that are further apart than this belong to different outages. */
const MAX_GAP_MS = 5000;

/**
 * Tells a passing refusal from a final one. A starting API server answers 403 to everyone until it has loaded its
 * roles, and a CRD that is being replaced is missing for a moment.
 */
export class Readiness {
  readonly #transport: Transport;
  /** The transport's epoch at the last request that succeeded. */
  #servedEpoch: number | undefined;
  #lastRefusal = -Infinity;
  #graceEnds = 0;

  constructor(transport: Transport) {
    this.#transport = transport;
  }

  recordSuccess(): void {
    this.#servedEpoch = this.#transport.epoch;
  }

  /** After a 403, throws a transient `EndpointError` if the server may still be starting. */
  async checkDenial(denial: Error, signal: AbortSignal): Promise<void> {
    // If it is the impersonation that was refused, it would be refused here too.
    const request = { method: "GET", path: "/readyz", signal, skipsImpersonation: true } as const;
    const { status, text } = await this.#transport.send(request).catch((error) => {
      throw error instanceof EndpointError ? outage(messageOf(error)) : error;
    });
    if (status === 200) return;
    if (status >= 500 && text.includes("[-]")) {
      if (STILL_LOADING.test(text)) throw outage("it is not ready yet");
      return;
    }
    // A server that has loaded no roles denies `/readyz` too. So do a few that are ready, and only time tells which.
    const hasReconnected = this.#servedEpoch !== undefined && this.#servedEpoch !== this.#transport.epoch;
    if (this.#isInGrace(hasReconnected ? RESTART_GRACE_MS : GRACE_MS)) {
      this.#transport.redial();
      throw outage(`it may not be ready yet: ${denial.message}`);
    }
    if (hasReconnected) this.#servedEpoch = this.#transport.epoch;
  }

  /** After a 404 for the type, throws a transient `EndpointError` if the type was served until a moment ago. */
  checkMissingType(missing: Error): void {
    if (this.#servedEpoch !== undefined && this.#isInGrace(GRACE_MS)) throw outage(missing.message);
  }

  /** Records a refusal, and returns whether the grace that began with the first of its run still lasts. */
  #isInGrace(graceMs: number): boolean {
    const now = performance.now();
    if (now - this.#lastRefusal > MAX_GAP_MS) this.#graceEnds = now + graceMs;
    this.#lastRefusal = now;
    return now < this.#graceEnds;
  }
}

function outage(reason: string): EndpointError {
  return new TurnedAwayError(reason);
}
