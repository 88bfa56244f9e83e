import { quote } from "../../../ordering/quote.ts";
import { isBytes } from "../../../ordering/realms.ts";
import { InvalidError } from "../../errors.ts";

/** How a keyspace turns data into stored bytes and back. */
export interface Codec<T> {
  /** Gives bytes, or text to be stored as UTF-8. Equal data should give equal bytes, or `update` always writes. */
  encode(data: T): Uint8Array | string;
  /** Gets its own copy of the bytes. What it throws becomes the cause of a `CorruptError`. */
  decode(bytes: Uint8Array): T;
}

/**
 * Stores bytes as they are.
 *
 * @example
 * ```ts
 * import { bytesCodec, openStore } from "@ratchet/store";
 *
 * await using store = await openStore("memory:");
 * await store.keyspace("blobs", { codec: bytesCodec }).save("logo", new Uint8Array([137, 80, 78, 71]));
 * ```
 */
export const bytesCodec: Codec<Uint8Array> = {
  encode(data) {
    if (isBytes(data)) return data;
    throw new InvalidError(`bytesCodec takes a Uint8Array, not ${quote(data)}`);
  },
  decode: (bytes) => bytes,
};
