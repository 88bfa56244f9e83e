import * as ordering from "../ordering/errors.ts";
import type { NoGreaterRevisionError, OrderViolationError } from "../ordering/violation.ts";

export * from "../ordering/errors.ts";
export { NoGreaterRevisionError, OrderViolationError } from "../ordering/violation.ts";

/** Any error that Ratchet throws. Checking its `code` narrows it to one class. */
export type StoreError =
  | NotFoundError
  | AlreadyExistsError
  | ConflictError
  | ordering.InvalidError
  | TooLargeError
  | CompactedError
  | OrderViolationError
  | NoGreaterRevisionError
  | ordering.ClusterError
  | ordering.EndpointError
  | ordering.OutcomeUnknownError
  | ordering.ResponseError
  | DeniedError
  | NoSpaceError
  | CorruptError
  | UnsupportedError
  | FencedError
  | ordering.ClosedError;

/**
 * The base class of every error that Ratchet throws. It is the class that `@ratchet/store/ordering` exports, typed so
 * that `instanceof` gives the union of its subclasses.
 *
 * @example
 * ```ts
 * import { openStore, StoreError } from "@ratchet/store";
 *
 * await using store = await openStore("memory:");
 * await store.find("/planes/radius/local").catch((error: unknown) => {
 *   if (error instanceof StoreError && error.code === "corrupt") console.log(error.key);
 * });
 * ```
 */
export const StoreError: {
  readonly prototype: StoreError;
  [Symbol.hasInstance]<C extends { prototype: unknown }>(this: C, value: unknown): value is C["prototype"];
} & (abstract new (message: string, options?: ErrorOptions) => ordering.StoreError) = ordering.StoreError as never;

/**
 * There is no such entry.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { NotFoundError, openStore } from "@ratchet/store";
 *
 * await using store = await openStore("memory:");
 * await assert.rejects(store.get("/planes/radius/local"), NotFoundError);
 * ```
 */
export class NotFoundError extends ordering.StoreError {
  /** Always `"not_found"`. */
  readonly code = "not_found" as const;
}

/**
 * `create` found an entry already there.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { AlreadyExistsError, openStore } from "@ratchet/store";
 *
 * await using store = await openStore("memory:");
 * await store.create("/planes/radius/local", {});
 * await assert.rejects(store.create("/planes/radius/local", {}), AlreadyExistsError);
 * ```
 */
export class AlreadyExistsError extends ordering.StoreError {
  /** Always `"already_exists"`. */
  readonly code = "already_exists" as const;
}

/**
 * The entry changed, or is missing, so a precondition does not hold. Nothing was written.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { ConflictError, openStore } from "@ratchet/store";
 *
 * await using store = await openStore("memory:");
 * const { id, etag } = await store.create("/planes/radius/local", {});
 * await store.delete(id);
 * await assert.rejects(store.save(id, {}, { etag }), ConflictError);
 * ```
 */
export class ConflictError extends ordering.StoreError {
  /** Always `"conflict"`. */
  readonly code = "conflict" as const;
}

/**
 * A value or request is over the store's or the server's size limit. Nothing was written.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { openStore, TooLargeError } from "@ratchet/store";
 *
 * await using store = await openStore("memory:");
 * await assert.rejects(store.save("/planes/radius/local", { text: "x".repeat(2 ** 20) }), TooLargeError);
 * ```
 */
export class TooLargeError extends ordering.StoreError {
  /** Always `"too_large"`. */
  readonly code = "too_large" as const;
}

/**
 * The revision that a query, continue token or watch needs has left the history. List again.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { CompactedError, openStore } from "@ratchet/store";
 * import { SimulatedCluster } from "@ratchet/store/testing";
 *
 * const cluster = new SimulatedCluster({ members: 1 });
 * await using store = await openStore(cluster.connect());
 * await store.save("/planes/radius/local", {});
 * cluster.compact();
 * await assert.rejects(store.query({ rootScope: "/" }, { at: "1" }), CompactedError);
 * ```
 */
export class CompactedError extends ordering.StoreError {
  /** Always `"compacted"`. */
  readonly code = "compacted" as const;
}

/**
 * The server refused the credentials, or they do not allow the call.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { DeniedError, openStore } from "@ratchet/store";
 * import { SimulatedCluster } from "@ratchet/store/testing";
 *
 * const cluster = new SimulatedCluster({ members: 1 });
 * await using store = await openStore(cluster.connect());
 * cluster.members[0].failNextCall(new DeniedError("the role is read-only"));
 * await assert.rejects(store.save("/planes/radius/local", {}), DeniedError);
 * ```
 */
export class DeniedError extends ordering.StoreError {
  /** Always `"denied"`. */
  readonly code = "denied" as const;
}

/**
 * The quota or the disk is full. The write was not applied, and earlier ones are safe.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { NoSpaceError, openStore } from "@ratchet/store";
 * import { SimulatedCluster } from "@ratchet/store/testing";
 *
 * const cluster = new SimulatedCluster({ members: 1 });
 * await using store = await openStore(cluster.connect());
 * cluster.members[0].failNextCall(new NoSpaceError("the quota is full"));
 * await assert.rejects(store.save("/planes/radius/local", {}), NoSpaceError);
 * ```
 */
export class NoSpaceError extends ordering.StoreError {
  /** Always `"no_space"`. */
  readonly code = "no_space" as const;
}

/**
 * A stored value, or a database file, cannot be read.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { CorruptError, openStore } from "@ratchet/store";
 * import { SimulatedCluster } from "@ratchet/store/testing";
 *
 * const cluster = new SimulatedCluster({ members: 1 });
 * await using store = await openStore(cluster.connect());
 * await cluster.corrupt("/planes/radius/local");
 * await assert.rejects(store.get("/planes/radius/local"), CorruptError);
 * ```
 */
export class CorruptError extends ordering.StoreError {
  /** Always `"corrupt"`. */
  readonly code = "corrupt" as const;
  /** The stored key, when one value is at fault. */
  readonly key: string | undefined;
  /** The id or plain key that `delete` takes to remove that value, when the stored key spells one. */
  readonly id: string | undefined;

  /** Takes the place of the damage, where it is known. */
  constructor(message: string, options: ErrorOptions & { key?: string; id?: string } = {}) {
    super(message, options);
    this.key = options.key;
    this.id = options.id;
  }
}

/**
 * The backend cannot do this. Nothing was written, and the message names the backend and the way round.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { openStore, UnsupportedError } from "@ratchet/store";
 * import { SimulatedCluster } from "@ratchet/store/testing";
 *
 * const backend = new SimulatedCluster({ members: 1 }).connect();
 * await using store = await openStore({ ...backend, endpoints: [{ ...backend.endpoints[0], commit: undefined }] });
 * await assert.rejects(store.transact((tx) => tx.save("/planes/radius/local", {})), UnsupportedError);
 * ```
 */
export class UnsupportedError extends ordering.StoreError {
  /** Always `"unsupported"`. */
  readonly code = "unsupported" as const;
}

/**
 * A write went through a lock's store, and its holder no longer has the lock. Nothing was written since it
 * lost the lock. A `deleteAll` that had begun before then says how many entries went.
 *
 * @example
 * ```ts
 * import assert from "node:assert/strict";
 * import { FencedError, openStore } from "@ratchet/store";
 *
 * await using store = await openStore("memory:");
 * const lock = await store.lock("billing");
 * await lock.release();
 * await assert.rejects(lock.store.save("/planes/radius/local", {}), FencedError);
 * ```
 */
export class FencedError extends ordering.StoreError {
  /** Always `"fenced"`. */
  readonly code = "fenced" as const;
}
