import { Buffer } from "node:buffer";
import { FRAME_HEADER_BYTES, frameLength } from "./framing.ts";
import { fieldEnd, Reader } from "./protobuf.ts";
import { readEvent, readHeader, type WatchResponse } from "./responses.ts";

/**
 * Decodes a watch stream as its bytes arrive. One response can hold a thousand revisions and hundreds of megabytes, so
 * its events are handed on in parts, each but the last marked `fragment`. etcd can make fragments itself, but takes
 * time that is quadratic in the number of events.
 */
export class WatchDecoder {
  readonly #onResponse: (response: WatchResponse) => void;
  readonly #maxEventBytes: number;
  #chunks: Buffer[] = [];
  #bytes = 0;
  /** How many bytes it takes to get any further. */
  #needed = FRAME_HEADER_BYTES;
  /** The response that is being read, and how many of its bytes are left. */
  #response: WatchResponse | undefined;
  #left = 0;
  #hasHandedOn = false;

  constructor(onResponse: (response: WatchResponse) => void, maxEventBytes = Infinity) {
    this.#onResponse = onResponse;
    this.#maxEventBytes = maxEventBytes;
  }

  /** Throws a `RangeError` on whatever is not well formed. */
  push(chunk: Buffer): void {
    this.#chunks.push(chunk);
    if ((this.#bytes += chunk.length) < this.#needed) return;
    let bytes = this.#chunks.length === 1 ? chunk : Buffer.concat(this.#chunks);
    do bytes = bytes.subarray(this.#response ? this.#readFields(this.#response, bytes) : this.#begin(bytes)); while (
      bytes.length >= this.#needed
    );
    this.#chunks = bytes.length > 0 ? [bytes] : [];
    this.#bytes = bytes.length;
  }

  #begin(bytes: Buffer): number {
    this.#left = frameLength(bytes);
    this.#needed = 0;
    this.#hasHandedOn = false;
    this.#response = {
      header: undefined,
      watch_id: "0",
      created: false,
      canceled: false,
      compact_revision: "0",
      cancel_reason: "",
      fragment: false,
      events: [],
    };
    return FRAME_HEADER_BYTES;
  }

  /** Reads the fields that have arrived whole, and returns their length. */
  #readFields(response: WatchResponse, bytes: Buffer): number {
    const available = bytes.subarray(0, this.#left);
    let whole = 0, next = 0;
    for (; whole < this.#left; whole = next) {
      next = fieldEnd(available, whole);
      if (next > this.#left) throw new RangeError("a field runs past the end of its message");
      if (next - whole > this.#maxEventBytes) throw new RangeError("an event is larger than the limit on replies");
      if (next > available.length) break;
    }
    this.#merge(response, new Reader(available.subarray(0, whole)));

    this.#left -= whole;
    if (this.#left === 0) {
      this.#response = undefined;
      this.#needed = FRAME_HEADER_BYTES;
      this.#onResponse(response);
    } else {
      this.#needed = next - whole;
      // The last event is kept back, so that no part is empty and looks like a progress report.
      const events = response.events.splice(0, response.events.length - 1);
      this.#hasHandedOn ||= events.length > 0;
      if (events.length > 0) this.#onResponse({ ...response, events, fragment: true });
    }
    return whole;
  }

  #merge(response: WatchResponse, reader: Reader): void {
    for (let field; (field = reader.next());) {
      if (field === 11) response.events.push(reader.message(readEvent));
      else if (field > 7) reader.skip();
      else if (this.#hasHandedOn) throw new RangeError("a response's fields are out of order");
      else if (field === 1) response.header = reader.message(readHeader);
      else if (field === 2) response.watch_id = reader.integer();
      else if (field === 3) response.created = reader.boolean();
      else if (field === 4) response.canceled = reader.boolean();
      else if (field === 5) response.compact_revision = reader.integer();
      else if (field === 6) response.cancel_reason = reader.text();
      else response.fragment = reader.boolean();
    }
  }
}
