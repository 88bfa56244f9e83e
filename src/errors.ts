import { StoreError } from "../ordering/errors.ts";

export * from "../ordering/errors.ts";

/** There is no such entry. */
export class NotFoundError extends StoreError {
  /** Always `"not_found"`. */
  readonly code = "not_found";
}

/** `create` found an entry already there. */
export class AlreadyExistsError extends StoreError {
  /** Always `"already_exists"`. */
  readonly code = "already_exists";
}

/** The entry changed, or is missing, so a precondition does not hold. Nothing was written. */
export class ConflictError extends StoreError {
  /** Always `"conflict"`. */
  readonly code = "conflict";
}

/** A value or request is over the store's or the server's size limit. Nothing was written. */
export class TooLargeError extends StoreError {
  /** Always `"too_large"`. */
  readonly code = "too_large";
}

/** The revision that a query, continue token or watch needs has left the history. List again. */
export class CompactedError extends StoreError {
  /** Always `"compacted"`. */
  readonly code = "compacted";
}

/** The server refused the credentials, or they do not allow the call. */
export class DeniedError extends StoreError {
  /** Always `"denied"`. */
  readonly code = "denied";
}

/** The quota or the disk is full. The write was not applied, and earlier ones are safe. */
export class NoSpaceError extends StoreError {
  /** Always `"no_space"`. */
  readonly code = "no_space";
}

/** A stored value, or a database file, cannot be read. */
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
