import type { Connection } from "./connection.ts";
import type { Pool } from "./pool.ts";
import type { State } from "./state.ts";

/** The least time between renewals: where the name is the only way to a server, and where the URL has other hosts. */
const ONLY_NAME_MS = 250, ONE_OF_SEVERAL_MS = 5000;
/** A replica that is behind, and has stood still for this long, is not just lagging. */
const STANDSTILL_MS = 500;

/**
 * Replaces connections that are in the wrong state for their job. A name may have been moved since they were opened,
 * and only a new connection follows it. It does so sparingly, since the name may really lead nowhere better.
 */
export class Renewal {
  readonly #pool: Pool;
  readonly #intervalMs: number;
  #allowedAt = 0;
  #standstill: { readonly revision: string; readonly since: number } | undefined;

  constructor(pool: Pool, isOnlyName: boolean) {
    this.#pool = pool;
    this.#intervalMs = isOnlyName ? ONLY_NAME_MS : ONE_OF_SEVERAL_MS;
  }

  replaceAll(): void {
    this.#replace(() => true);
  }

  replaceUnwritable(): void {
    this.#replace(({ survey }) => !survey.isPrimary || survey.isReadOnly);
  }

  /** Takes note of an answer that was older than its call allowed. */
  afterStaleAnswer({ revision, isReplica }: State): void {
    const now = performance.now();
    if (this.#standstill?.revision !== revision) this.#standstill = { revision, since: now };
    if (!isReplica || now - this.#standstill.since >= STANDSTILL_MS) this.replaceAll();
  }

  #replace(isUnfit: (connection: Connection) => boolean): void {
    const now = performance.now();
    if (now < this.#allowedAt) return;
    this.#allowedAt = now + this.#intervalMs;
    this.#pool.retire(isUnfit);
  }
}
