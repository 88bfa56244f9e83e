import { StoreError } from "../ordering/errors.ts";

export * from "../ordering/errors.ts";
export { NoGreaterRevisionError, OrderViolationError } from "../ordering/violation.ts";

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
export class NotFoundError extends StoreError {
  /** Always `"not_found"`. */
  readonly code = "not_found";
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
export class AlreadyExistsError extends StoreError {
  /** Always `"already_exists"`. */
  readonly code = "already_exists";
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
export class ConflictError extends StoreError {
  /** Always `"conflict"`. */
  readonly code = "conflict";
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
export class TooLargeError extends StoreError {
  /** Always `"too_large"`. */
  readonly code = "too_large";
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
export class CompactedError extends StoreError {
  /** Always `"compacted"`. */
  readonly code = "compacted";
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
export class DeniedError extends StoreError {
  /** Always `"denied"`. */
  readonly code = "denied";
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
export class NoSpaceError extends StoreError {
  /** Always `"no_space"`. */
  readonly code = "no_space";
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
export class CorruptError extends StoreError {
  /** Always `"corrupt"`. */
  readonly code = "corrupt";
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
export class UnsupportedError extends StoreError {
  /** Always `"unsupported"`. */
  readonly code = "unsupported";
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
export class FencedError extends StoreError {
  /** Always `"fenced"`. */
  readonly code = "fenced";
}
