import { InvalidError } from "./errors.ts";
import type { SwitchEvent } from "./events.ts";

/** One member of a cluster. Add whatever your calls need, such as its client. */
export interface Endpoint {
  /** Shown in errors and events, so it must hold no credential. */
  readonly name: string;
  /**
   * Only for a cluster of a primary and its replicas: what this endpoint was when it last answered. Writes and
   * linearizable reads then stay with whichever endpoint takes them, while serializable reads prefer the first.
   */
  readonly replicationRole?: "primary" | "replica" | "unknown";
}

/** How long calls keep away from the first endpoint after it was stale, which soon passes, and after it failed. */
const AFTER_STALE_MS = 1000, AFTER_FAILURE_MS = 10_000;

/** The endpoints in a ring, and the one in use, which changes only after a failure or a stale answer. */
export class StickyEndpoints<E extends Endpoint> {
  all: readonly E[];
  #current: E;
  #returnAt = 0;
  readonly #onSwitch: (event: SwitchEvent) => void;

  constructor(endpoints: readonly E[], onSwitch: (event: SwitchEvent) => void) {
    this.all = checkEndpoints(endpoints);
    this.#current = endpoints[0];
    this.#onSwitch = onSwitch;
  }

  get current(): E {
    return this.#current;
  }

  replace(endpoints: readonly E[]): void {
    this.all = checkEndpoints(endpoints);
    if (!this.all.includes(this.#current)) this.switchTo(this.all[0]);
  }

  switchTo(endpoint: E): void {
    const from = this.#current;
    if (endpoint === from || !this.all.includes(endpoint)) return;
    this.#current = endpoint;
    this.#stayFor(AFTER_STALE_MS);
    this.#onSwitch({ type: "switch", from: from.name, to: endpoint.name });
  }

  /**
   * Moves to the next endpoint, if `endpoint` is still the one in use. Many calls notice one failure at once, and if each
   * moved on they would skip the healthy members.
   */
  leave(endpoint: E): void {
    if (endpoint !== this.#current) return;
    this.switchTo(this.nextUntried(new Set([endpoint])) ?? endpoint);
    this.#stayFor(AFTER_FAILURE_MS);
  }

  /** Goes back to the first endpoint, once it has been left alone for a while. */
  preferFirst(): void {
    if (this.#current !== this.all[0] && performance.now() >= this.#returnAt) this.switchTo(this.all[0]);
  }

  /** The nearest endpoint round the ring, the current one included, that is not among `tried`. */
  nextUntried(tried: ReadonlySet<E>): E | undefined {
    const at = this.all.indexOf(this.#current);
    return [...this.all.slice(at), ...this.all.slice(0, at)].find((endpoint) => !tried.has(endpoint));
  }

  #stayFor(ms: number): void {
    this.#returnAt = Math.max(this.#returnAt, performance.now() + ms);
  }
}

function checkEndpoints<E>(endpoints: readonly E[]): E[] {
  if (!Array.isArray(endpoints) || endpoints.length === 0) throw new InvalidError("Give at least one endpoint");
  return [...new Set(endpoints)];
}
