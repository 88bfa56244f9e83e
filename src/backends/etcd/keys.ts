import { Buffer, isUtf8 } from "node:buffer";
import { isOlder, type Revision } from "../../../ordering/revision.ts";
import type { StoredRecord } from "../../backend.ts";
import type { KeyRange } from "../../resource/selection.ts";
import { malformed } from "./errors.ts";
import { justAfter, writePosition } from "./read/windows.ts";
import type { KeyValue } from "./wire/responses.ts";

export const LARGEST_REVISION = "9223372036854775807";
const NUL = Buffer.from([0]);

export interface Bounds {
  readonly key: Buffer;
  readonly range_end?: Buffer;
}

/** Converts between the store's keys and etcd's, which are bytes and may all share a prefix. */
export class Keys {
  readonly #prefix: string;
  readonly #prefixBytes: number;

  constructor(prefix: string) {
    this.#prefix = prefix;
    this.#prefixBytes = Buffer.byteLength(prefix);
  }

  prefixed(key: string): string {
    return this.#prefix + key;
  }

  encode(key: string): Buffer {
    return Buffer.from(this.prefixed(key));
  }

  decode(key: Buffer): string {
    return key.toString("utf8", this.#prefixBytes);
  }

  bounds(range: KeyRange & { key?: string }): Bounds {
    return { key: this.encode(range.start), range_end: range.key ? undefined : this.encode(range.end) };
  }

  /** Every key that the backend could write. No UTF-8 holds the byte 0xff. */
  everything(): Bounds {
    if (this.#prefix === "") return { key: NUL, range_end: NUL };
    return { key: this.encode(""), range_end: Buffer.concat([this.encode(""), Buffer.from([0xff])]) };
  }

  /** The record of a key-value pair. A caller that asked for one key passes it, which spares the decoding. */
  record(kv: KeyValue, key: string = this.decode(kv.key)): StoredRecord {
    if (!isWritten(kv.mod_revision)) throw malformed("a key has no revision");
    // Another program's key need not be UTF-8, and then its text does not lead back to it.
    const position = key.includes("\ufffd") && !isUtf8(kv.key) ? writePosition(justAfter(kv.key)) : undefined;
    return { key, value: kv.value, revision: kv.mod_revision, expires: kv.lease !== "0", position };
  }
}

/** Whether a write could have this revision. */
export function isWritten(revision: Revision): boolean {
  return revision !== "0" && revision[0] !== "-" && !isOlder(LARGEST_REVISION, revision);
}
