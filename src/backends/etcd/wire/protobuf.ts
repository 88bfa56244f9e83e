/** The two protobuf wire types that etcd's messages use. */
import { Buffer } from "node:buffer";

const VARINT = 0, FIXED_64 = 1, DELIMITED = 2, FIXED_32 = 5;
/** A length is written before it is known, so it gets room for the longest. Protobuf allows the padding. */
const LENGTH_BYTES = 5;

/** Writes one message, into a buffer that grows. */
export class Writer {
  #bytes: Buffer;
  #at: number;

  /** The message starts at `offset`. The bytes before it are the caller's to fill. */
  constructor(expectedSize: number, offset: number) {
    this.#bytes = Buffer.allocUnsafe(offset + expectedSize);
    this.#at = offset;
  }

  /** A decimal string may be any signed 64-bit integer. Booleans and enums are integers too. */
  integer(field: number, value: string | number | boolean | undefined): void {
    if (value === undefined || value === false) return;
    this.#reserve(12);
    this.#varint(field * 8 + VARINT);
    const number = Number(value);
    if (number >= 0 && number <= Number.MAX_SAFE_INTEGER) return this.#varint(number);
    const bits = BigInt.asUintN(64, BigInt(value));
    for (const shift of [0n, 7n, 14n, 21n]) this.#bytes[this.#at++] = Number(bits >> shift & 0x7fn) | 0x80;
    this.#varint(Number(bits >> 28n));
  }

  /** Text goes straight into the message, as UTF-8. */
  bytes(field: number, value: string | Uint8Array | undefined): void {
    if (value === undefined) return;
    const start = this.begin(field);
    this.#reserve(typeof value === "string" ? value.length * 3 : value.length);
    if (typeof value === "string") this.#at += this.#bytes.write(value, start);
    else this.#at += (this.#bytes.set(value, start), value.length);
    this.end(start);
  }

  /** Opens a nested message. Pass the result to `end`. */
  begin(field: number): number {
    this.#reserve(2 + LENGTH_BYTES);
    this.#varint(field * 8 + DELIMITED);
    return this.#at += LENGTH_BYTES;
  }

  end(start: number): void {
    const length = this.#at - start;
    for (let i = 0; i < LENGTH_BYTES; i++) {
      this.#bytes[start - LENGTH_BYTES + i] = length >>> 7 * i & 0x7f | (i < LENGTH_BYTES - 1 ? 0x80 : 0);
    }
  }

  finish(): Buffer {
    return this.#bytes.subarray(0, this.#at);
  }

  #varint(value: number): void {
    for (; value >= 0x80; value = Math.floor(value / 0x80)) this.#bytes[this.#at++] = value % 0x80 | 0x80;
    this.#bytes[this.#at++] = value;
  }

  #reserve(size: number): void {
    if (this.#at + size <= this.#bytes.length) return;
    const larger = Buffer.allocUnsafe(Math.max(this.#at + size, this.#bytes.length * 2));
    this.#bytes.copy(larger, 0, 0, this.#at);
    this.#bytes = larger;
  }
}

/** Where the field that starts at `at` ends. If that is past the bytes, more are needed, and it may end later still. */
export function fieldEnd(bytes: Buffer, at: number): number {
  const type = bytes[at] & 7;
  while (bytes[at++] >= 0x80); // The tag.
  if (at > bytes.length) return at;
  if (type === FIXED_64 || type === FIXED_32) return at + (type === FIXED_64 ? 8 : 4);
  let value = 0;
  for (let scale = 1; at < bytes.length; scale *= 0x80) {
    if (scale >= 2 ** 70) throw new RangeError("a number has no end");
    value += (bytes[at] & 0x7f) * scale;
    if (bytes[at++] < 0x80) return type === DELIMITED ? at + value : at;
  }
  return at + 1;
}

/** Reads one message. It throws a `RangeError` on whatever is not well formed. */
export class Reader {
  readonly #bytes: Buffer;
  #at = 0;
  #end: number;
  #type = VARINT;

  constructor(bytes: Buffer) {
    this.#bytes = bytes;
    this.#end = bytes.length;
  }

  /** The next field's number, or 0 at the end of the current message. */
  next(): number {
    if (this.#at === this.#end) return 0;
    const tag = this.#varint();
    if (tag < 8 || tag > 0xffffffff) throw new RangeError("a field has no valid number");
    this.#type = tag & 7;
    return tag >>> 3;
  }

  /** A 64-bit integer, in decimal. */
  integer(signed = true): string {
    this.#expect(VARINT);
    const start = this.#at, value = this.#varint();
    if (value <= Number.MAX_SAFE_INTEGER) return String(value);
    let bits = 0n;
    for (let at = this.#at - 1; at >= start; at--) bits = bits << 7n | BigInt(this.#bytes[at] & 0x7f);
    return String(signed ? BigInt.asIntN(64, bits) : BigInt.asUintN(64, bits));
  }

  boolean(): boolean {
    this.#expect(VARINT);
    return this.#varint() !== 0;
  }

  text(): string {
    return this.bytes().toString();
  }

  /** A view of the message's own bytes. */
  bytes(): Buffer {
    const end = this.#delimitedEnd();
    return this.#bytes.subarray(this.#at, this.#at = end);
  }

  message<M>(read: (reader: Reader) => M): M {
    const outerEnd = this.#end;
    this.#end = this.#delimitedEnd();
    const message = read(this);
    this.#end = outerEnd;
    return message;
  }

  skip(): void {
    if (this.#type === VARINT) this.#varint();
    else if (this.#type === FIXED_64) this.#at = this.#within(8);
    else if (this.#type === FIXED_32) this.#at = this.#within(4);
    else this.#at = this.#delimitedEnd();
  }

  #delimitedEnd(): number {
    this.#expect(DELIMITED);
    return this.#within(this.#varint());
  }

  #within(length: number): number {
    if (this.#at + length > this.#end) throw new RangeError("a field runs past the end of its message");
    return this.#at + length;
  }

  #expect(type: number): void {
    if (this.#type !== type) throw new RangeError("a field has the wrong type");
  }

  #varint(): number {
    for (let value = 0, scale = 1; this.#at < this.#end && scale < 2 ** 70; scale *= 0x80) {
      const byte = this.#bytes[this.#at++];
      value += (byte & 0x7f) * scale;
      if (byte < 0x80) return value;
    }
    throw new RangeError("a number has no end");
  }
}
