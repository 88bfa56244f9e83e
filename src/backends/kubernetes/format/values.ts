import { Buffer, isUtf8 } from "node:buffer";
import { quote } from "../../../../ordering/quote.ts";
import type { StoredValue } from "../../../backend.ts";
import { InvalidError } from "../../../errors.ts";
import { bytesOf, textOf } from "../../../record.ts";
import { isExactNumber, isIntegerLiteral, numbersIn } from "../../../resource/exact_number.ts";
import { locateId } from "../../../resource/id.ts";
import { parseJson, stringifyJson } from "./json.ts";
import { isPlainKey } from "./names.ts";
import type { RawEntry } from "./object.ts";

/**
 * The longest value that is stored as text. The server's JSON may take six bytes for one, so a longer one is safer from
 * its size limit as base64.
 */
const MAX_TEXT_BYTES = 128 * 1024;
/** Finds a lone surrogate in JSON text. `JSON.stringify` escapes a surrogate only when it has no partner. */
const LONE_SURROGATE = /(?<!\\)(?:\\\\)*\\ud[89a-f]/;
/** Stands in for a damaged value. The default codec refuses it, as it is not UTF-8; a custom one may not. */
const UNREADABLE = Uint8Array.of(0xff);

/** An entry's stored fields, apart from its etag. */
export type Content = Omit<RawEntry, "etag">;

/** Converts a value from the store to an entry's fields. Throws `InvalidError` if the server would alter it. */
export function contentOf(key: string, value: StoredValue): Content {
  if (isPlainKey(key)) {
    const bytes = bytesOf(value);
    const isText = bytes.length <= MAX_TEXT_BYTES && isUtf8(bytes);
    const data = isText ? { text: bytes.toString() } : { base64: bytes.toString("base64") };
    return { id: key, apiVersion: "", contentType: "", data };
  }
  const envelope = textOf(value);
  if (envelope.includes("\\ud") && LONE_SURROGATE.test(envelope)) {
    throw new InvalidError("The data holds a lone surrogate, which Kubernetes would replace with U+FFFD");
  }
  for (const { literal } of numbersIn(envelope)) {
    if (isKeptByServer(literal)) continue;
    throw new InvalidError(
      `Kubernetes would change the number ${
        quote(literal)
      }, as it keeps only 64-bit integers and doubles; use a string`,
    );
  }
  const { ID, APIVersion, ContentType, Data } = parseJson(envelope) as Record<string, never>;
  return { id: ID, apiVersion: APIVersion, contentType: ContentType, data: Data };
}

/** The server reads a number as a signed 64-bit integer if it can, and else as a double. */
function isKeptByServer(literal: string): boolean {
  if (!isIntegerLiteral(literal)) return isExactNumber(literal);
  return String(Number(literal)) === literal || BigInt.asIntN(64, BigInt(literal)) === BigInt(literal);
}

/** Converts an entry's fields to a value for the store. Damage is passed on, for the store to report as corrupt. */
export function valueOf(key: string, { id, apiVersion, contentType, data }: RawEntry): StoredValue {
  if (isPlainKey(key)) {
    if (typeof data?.text === "string") return data.text;
    const bytes = typeof data?.base64 === "string" ? Buffer.from(data.base64, "base64") : undefined;
    return bytes && bytes.toString("base64") === data!.base64 ? bytes : UNREADABLE;
  }
  try {
    return stringifyJson({ ID: id, ETag: "", APIVersion: apiVersion, ContentType: contentType, Data: data });
  } catch {
    return UNREADABLE; // Nested deeper than the stack allows.
  }
}

/** An entry's key, or `undefined` if its id is not valid. Radius skips such entries too. */
export function keyOf(objectName: string, entry: RawEntry): string | undefined {
  if (typeof entry?.id !== "string") return undefined;
  if (objectName.startsWith("key.")) return isPlainKey(entry.id) ? entry.id : undefined;
  try {
    return locateId(entry.id).key;
  } catch {
    return undefined;
  }
}
