/**
 * Type tests that hold across realms. Jest runs a test and its imports in a realm of their own, where what comes from
 * Node's own modules is no instance of `Error`, `Uint8Array` or `Promise`.
 */

export function isError(value: unknown): value is Error {
  const { name, message } = (value ?? {}) as Partial<Error>;
  return typeof value === "object" && typeof name === "string" && typeof message === "string";
}

export function isBytes(value: unknown): value is Uint8Array {
  return ArrayBuffer.isView(value) && (value as Uint8Array)[Symbol.toStringTag] === "Uint8Array";
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as Partial<PromiseLike<unknown>> | null | undefined)?.then === "function";
}
