import { Buffer, isUtf8 } from "node:buffer";
import type { Revision } from "../../../../ordering/revision.ts";
import { isObject } from "../../../resource/fields.ts";
import { malformed, type Status, statusOf } from "../errors.ts";
import { parseJson } from "../format/json.ts";
import { checkObject, revisionOf, type StoredObject } from "../format/object.ts";

/** The longest event that is accepted, which is several times what an API server accepts in a request. */
const MAX_LINE_BYTES = 16 * 1024 * 1024;
const NEWLINE = 0x0a;

/** A watch event that reports a change to an object. */
export interface ObjectEvent {
  readonly type: "ADDED" | "MODIFIED" | "DELETED";
  /** The object after the change. For a deletion it is the last state, with the deletion's `resourceVersion`. */
  readonly object: StoredObject;
  /** The event's size as it was received. */
  readonly bytes: number;
}

/** One event of a Kubernetes watch. */
export type WatchEvent =
  | ObjectEvent
  | { readonly type: "BOOKMARK"; readonly revision: Revision }
  | { readonly type: "ERROR"; readonly status: Status };

/** Reads a watch's body, one JSON event a line, however it is cut into chunks. */
export class EventParser {
  readonly #maxLineBytes: number;
  // One buffer, since a list of chunks would take far more than its bytes if they came one at a time.
  #partial = Buffer.alloc(0);
  #length = 0;

  constructor(maxLineBytes = MAX_LINE_BYTES) {
    this.#maxLineBytes = maxLineBytes;
  }

  /** Gives the events that this chunk completes. Throws `ResponseError` at a line that is not one. */
  *push(chunk: Buffer): Generator<WatchEvent> {
    for (let start = 0; start < chunk.length;) {
      const end = chunk.indexOf(NEWLINE, start);
      this.#append(chunk.subarray(start, end < 0 ? chunk.length : end));
      if (end < 0) return;
      const line = this.#partial.subarray(0, this.#length);
      this.#partial = Buffer.alloc(0);
      this.#length = 0;
      start = end + 1;
      if (line.some((byte) => byte > 0x20)) yield eventOf(line);
    }
  }

  #append(piece: Buffer): void {
    const length = this.#length + piece.length;
    if (length > this.#maxLineBytes) throw malformed(`a watch event of at most ${this.#maxLineBytes} bytes`);
    if (length > this.#partial.length) {
      const grown = Buffer.allocUnsafe(Math.min(Math.max(length, this.#length * 2), this.#maxLineBytes));
      this.#partial.copy(grown, 0, 0, this.#length);
      this.#partial = grown;
    }
    piece.copy(this.#partial, this.#length);
    this.#length = length;
  }
}

function eventOf(line: Buffer): WatchEvent {
  let event: unknown;
  try {
    if (isUtf8(line)) event = parseJson(line.toString());
  } catch { /* The parser's message would quote the line, which may hold a secret. */ }
  const { type, object } = isObject(event) ? event : {} as Record<string, unknown>;
  if (type === "BOOKMARK") return { type, revision: revisionOf(object) };
  if (type === "ERROR") return { type, status: statusOf(object) };
  if (type !== "ADDED" && type !== "MODIFIED" && type !== "DELETED") throw malformed("a watch event");
  return { type, object: checkObject(object), bytes: line.length };
}
