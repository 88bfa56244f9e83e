import { StoreError } from "./errors.ts";
import type { Revision } from "./revision.ts";

/** An answer that was older than its read required. */
export interface Violation {
  /** The call, such as `"get"` or `"query"`. */
  readonly operation: string;
  /** The name of the endpoint that answered. */
  readonly endpoint: string;
  /** The oldest revision that the read could accept. */
  readonly required: Revision;
  /** The revision of the answer. */
  readonly observed: Revision;
  /** Which attempt of this call it was, from 1. */
  readonly attempt: number;
}

/**
 * An endpoint answered with an older revision than the read required, and the policy said to fail.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { OrderViolationError, OrderingGuard } from "@ratchet/store/ordering";
 *
 * const guard = new OrderingGuard([{ name: "a" }], { onViolation: "error" });
 * const stale = () => Promise.resolve({ revision: "3" });
 * await assert.rejects(guard.read(stale, { minRevision: "7" }), OrderViolationError);
 * ```
 */
export class OrderViolationError extends StoreError {
  /** Always `"order_violation"`. */
  readonly code = "order_violation" as const;
  /** The answer that was refused. */
  readonly violation: Violation;

  /** Takes the refused answer. */
  constructor(message: string, violation: Violation) {
    super(message);
    this.violation = violation;
  }
}

/**
 * No endpoint has reached the revision that the read required.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { NoGreaterRevisionError, OrderingGuard } from "@ratchet/store/ordering";
 *
 * const guard = new OrderingGuard([{ name: "a" }], { timeoutMs: 50 });
 * const stale = () => Promise.resolve({ revision: "3" });
 * await assert.rejects(guard.read(stale, { minRevision: "7" }), NoGreaterRevisionError);
 * ```
 */
export class NoGreaterRevisionError extends StoreError {
  /** Always `"no_greater_revision"`. */
  readonly code = "no_greater_revision" as const;
  /** The last answer that was refused. */
  readonly violation: Violation;

  /** Takes the last refused answer. */
  constructor(message: string, violation: Violation) {
    super(message);
    this.violation = violation;
  }
}
