import { Buffer } from "node:buffer";

/**
 * Ends each `SELECT`. It locks nothing, since the statement names no table, and a replica takes it too. But a pooler
 * that sends reads to replicas, as Pgpool-II does, sends this to the primary, so that one connection is one server.
 */
export const ON_PRIMARY = "FOR UPDATE";

export interface Statement {
  readonly text: string;
  /** Has it prepared once, in a session that is the connection's own. */
  readonly name?: string;
  /** It may come to wait for a synchronous replica, and so must never be cancelled. */
  readonly commits?: boolean;
}

export type Parameter = string | number | boolean | Buffer | readonly string[] | null | undefined;

const HEADER_BYTES = 5;
const TEXT = 0, BINARY = 1;
const BIND = "B".charCodeAt(0);
/** On Deno, a call to encode a string takes longer than a loop over a short one. */
const SHORT_TEXT = 300;
const BEYOND_ASCII = /[\u0080-\uffff]/;
const CANCEL_CODE = 80_877_102;

/** Execute, for all the rows of the unnamed portal, and Sync. */
export const EXECUTE_AND_SYNC: Buffer = Buffer.concat([message("E", "\0\0\0\0\0"), message("S", "")]);

/** Statements without parameters, which share one transaction. */
export function encodeQuery(text: string): Buffer {
  return message("Q", `${text}\0`);
}

export function encodeParse(name: string, text: string): Buffer {
  return message("P", `${name}\0${text}\0\0\0`);
}

/**
 * Bind, Execute and Sync. npm:pg would write each apart, ask for a description of the rows every time, and hand a large
 * value to the socket whole, so that nothing shows how its upload goes.
 */
export function encodeCall(name: string, parameters: readonly Parameter[]): Buffer {
  const values = parameters.map(encodeParameter);
  const sizes = values.map(sizeOf);
  const bindBytes = HEADER_BYTES + name.length + 8 + sizes.reduce((sum, size) => sum + 6 + size, 0);
  const buffer = Buffer.allocUnsafe(bindBytes + EXECUTE_AND_SYNC.length);
  buffer[0] = BIND;
  buffer.writeInt32BE(bindBytes - 1, 1);
  writeText(buffer, `\0${name}\0`, HEADER_BYTES, name.length + 2);

  let at = buffer.writeInt16BE(values.length, HEADER_BYTES + name.length + 2);
  for (const value of values) at = buffer.writeInt16BE(typeof value === "object" ? BINARY : TEXT, at);
  at = buffer.writeInt16BE(values.length, at);
  for (const [index, value] of values.entries()) {
    at = buffer.writeInt32BE(value === undefined ? -1 : sizes[index], at);
    if (typeof value === "string") writeText(buffer, value, at, sizes[index]);
    else if (value) buffer.set(value, at);
    at += sizes[index];
  }
  // With no format named, every column comes as text.
  buffer.writeInt16BE(0, at);
  buffer.set(EXECUTE_AND_SYNC, bindBytes);
  return buffer;
}

/** Asks, on a connection of its own, that a session's statement be cancelled. */
export function encodeCancel(processId: number, secretKey: number): Buffer {
  const buffer = Buffer.alloc(16);
  for (const [index, field] of [buffer.length, CANCEL_CODE, processId, secretKey].entries()) {
    buffer.writeInt32BE(field, index * 4);
  }
  return buffer;
}

function encodeParameter(parameter: Parameter): string | Buffer | undefined {
  if (parameter === null || parameter === undefined) return undefined;
  if (typeof parameter !== "object") return String(parameter);
  if (Buffer.isBuffer(parameter)) return parameter;
  return `{${parameter.map((item) => `"${item.replace(/["\\]/g, "\\$&")}"`).join(",")}}`;
}

function sizeOf(value: string | Buffer | undefined): number {
  return typeof value === "string" && BEYOND_ASCII.test(value) ? Buffer.byteLength(value) : value?.length ?? 0;
}

function writeText(buffer: Buffer, text: string, at: number, size: number): void {
  if (size > SHORT_TEXT || size !== text.length) buffer.write(text, at);
  else for (let index = 0; index < size; index++) buffer[at + index] = text.charCodeAt(index);
}

function message(type: string, body: string): Buffer {
  const buffer = Buffer.from(`${type}\0\0\0\0${body}`);
  buffer.writeInt32BE(buffer.length - 1, 1);
  return buffer;
}
