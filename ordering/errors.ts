/** The stable name of each kind of {@linkcode StoreError}. */
export type ErrorCode =
  | "not_found"
  | "already_exists"
  | "conflict"
  | "invalid"
  | "too_large"
  | "compacted"
  | "order_violation"
  | "no_greater_revision"
  | "unavailable"
  | "outcome_unknown"
  | "bad_response"
  | "denied"
  | "no_space"
  | "corrupt"
  | "unsupported"
  | "fenced"
  | "closed";

/**
 * The base of every error that Ratchet throws.
 *
 * @example
 * ```ts
 * import { InvalidError, StoreError } from "@ratchet/store/ordering";
 *
 * const error: unknown = new InvalidError("ttl must be a number");
 * if (error instanceof StoreError) console.log(error.code); // invalid
 * ```
 */
export abstract class StoreError extends Error {
  /** Names the kind of error. Messages may change between releases; codes do not. */
  abstract readonly code: ErrorCode;

  /** Takes a message that names the cause. */
  constructor(message: string, options?: ErrorOptions) {
    super(message, options);
    this.name = new.target.name;
  }
}

/** One place in which data does not fit a schema. */
export interface DataIssue {
  /** The way to the field, such as `["ports", 0, "name"]`. It is empty for the data as a whole. */
  readonly path: readonly (string | number)[];
  /** What is wrong, in the schema's words. */
  readonly message: string;
}

/**
 * An argument is not acceptable. Nothing was changed.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { InvalidError, OrderingGuard } from "@ratchet/store/ordering";
 *
 * const guard = new OrderingGuard([{ name: "a" }]);
 * await assert.rejects(guard.read(() => Promise.resolve({ revision: "3" }), { minRevision: "soon" }), InvalidError);
 * ```
 */
export class InvalidError extends StoreError {
  /** Always `"invalid"`. */
  readonly code = "invalid" as const;
  /** Each place in which data does not fit its kind's schema. It is empty for any other fault. */
  readonly issues: readonly DataIssue[];

  /** Takes a schema's issues, if they are the cause. */
  constructor(message: string, options?: ErrorOptions & { issues?: readonly DataIssue[] }) {
    super(message, options);
    this.issues = options?.issues ?? [];
  }
}

/**
 * The store, cache or guard has been closed.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { ClosedError, OrderingGuard } from "@ratchet/store/ordering";
 *
 * const guard = new OrderingGuard([{ name: "a" }]);
 * await guard.close();
 * await assert.rejects(guard.read(() => Promise.resolve({ revision: "3" })), ClosedError);
 * ```
 */
export class ClosedError extends StoreError {
  /** Always `"closed"`. */
  readonly code = "closed" as const;
}

/**
 * The server's reply breaks its own protocol. If the call was a write, it may have been applied.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { OrderingGuard, ResponseError } from "@ratchet/store/ordering";
 *
 * const guard = new OrderingGuard([{ name: "a" }]);
 * await assert.rejects(guard.read(() => Promise.resolve({ revision: "" })), ResponseError);
 * ```
 */
export class ResponseError extends StoreError {
  /** Always `"bad_response"`. */
  readonly code = "bad_response" as const;
}

/**
 * A write was sent and may have been applied, now or shortly. Read before you repeat it.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { EndpointError, OrderingGuard, OutcomeUnknownError } from "@ratchet/store/ordering";
 *
 * const guard = new OrderingGuard([{ name: "a" }]);
 * await assert.rejects(guard.write(() => Promise.reject(new EndpointError("reset"))), OutcomeUnknownError);
 * ```
 */
export class OutcomeUnknownError extends StoreError {
  /** Always `"outcome_unknown"`. */
  readonly code = "outcome_unknown" as const;
}

/** Why one endpoint could not serve a call. */
export interface EndpointFailure {
  /** The endpoint's name. */
  readonly endpoint: string;
  /** Its latest error. */
  readonly error: Error;
}

/**
 * No endpoint could serve the call. Nothing was applied.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { ClusterError, EndpointError, OrderingGuard } from "@ratchet/store/ordering";
 *
 * const guard = new OrderingGuard([{ name: "a" }], { timeoutMs: 50 });
 * await assert.rejects(guard.read(() => Promise.reject(new EndpointError("refused"))), ClusterError);
 * ```
 */
export class ClusterError extends StoreError {
  /** Always `"unavailable"`. */
  readonly code = "unavailable" as const;
  /** The latest error of each endpoint that was tried. */
  readonly errors: readonly EndpointFailure[];

  /** Appends each endpoint's error to the message. */
  constructor(message: string, errors: readonly EndpointFailure[] = []) {
    const reasons = errors.map(({ endpoint, error }) => `\n  ${endpoint}: ${error.message}`);
    super(message + reasons.join(""), errors.length > 0 ? { cause: errors[0].error } : undefined);
    this.errors = errors;
  }
}

/** Options for {@linkcode EndpointError}. */
export interface EndpointErrorOptions extends ErrorOptions {
  /**
   * The request certainly had no effect and never will, so even a write may be sent again. A server's refusal does not
   * show that if a proxy may have repeated the request.
   * @default {false}
   */
  notApplied?: boolean;
  /**
   * The server is there and the trouble should pass (an election, throttling), so the call goes on until its deadline.
   * @default {false}
   */
  transient?: boolean;
  /**
   * How long the server asked to be left alone.
   * @default {0}
   */
  retryAfterMs?: number;
  /**
   * The endpoint has another history than the floor's: it belongs to another cluster, or was restored from a backup.
   * @default {false}
   */
  hasOtherHistory?: boolean;
}

/**
 * What a client or backend throws to tell the guard that one endpoint failed and another may do better. Any other
 * error ends the call as it is.
 *
 * @example
 * ```ts
 * import { EndpointError, OrderingGuard } from "@ratchet/store/ordering";
 *
 * const guard = new OrderingGuard([{ name: "down" }, { name: "up" }]);
 * await guard.write((endpoint) => {
 *   if (endpoint.name === "down") throw new EndpointError("connection refused", { notApplied: true });
 *   return Promise.resolve({ revision: "8" });
 * });
 * ```
 */
export class EndpointError extends StoreError {
  /** Always `"unavailable"`. */
  readonly code = "unavailable" as const;
  /** Always empty. It lets every error with this code be read as a {@linkcode ClusterError} is. */
  readonly errors: readonly EndpointFailure[] = [];
  /** See {@linkcode EndpointErrorOptions.notApplied}. */
  readonly notApplied: boolean;
  /** See {@linkcode EndpointErrorOptions.transient}. */
  readonly transient: boolean;
  /** See {@linkcode EndpointErrorOptions.retryAfterMs}. */
  readonly retryAfterMs: number;
  /** See {@linkcode EndpointErrorOptions.hasOtherHistory}. */
  readonly hasOtherHistory: boolean;

  /** Takes the reason, without the endpoint's name, which the guard adds. */
  constructor(message: string, options: EndpointErrorOptions = {}) {
    super(message, options);
    this.notApplied = options.notApplied ?? false;
    this.transient = options.transient ?? false;
    this.retryAfterMs = options.retryAfterMs ?? 0;
    this.hasOtherHistory = options.hasOtherHistory ?? false;
  }
}
