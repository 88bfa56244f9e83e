import { Buffer, isUtf8 } from "node:buffer";
import type { StoredValue } from "../../../backend.ts";
import { InvalidError } from "../../../errors.ts";
import { bytesOf, textOf } from "../../../record.ts";
import { parseId } from "../../../resource/id.ts";
import { parseJson, stringifyJson } from "./json.ts";
import { isPlainKey } from "./names.ts";
import type { RawEntry } from "./object.ts";

/** The server's JSON may take six bytes for one, so longer text is safer from its size limit as base64. */
const MAX_TEXT_BYTES = 128 * 1024;
/** `JSON.stringify` escapes a surrogate only when it has no partner. */
const LONE_SURROGATE = /(?<!\\)(?:\\\\)*\\ud[89a-f]/;
/** No codec can tell this from a value, but the default one refuses it, as it is not UTF-8. */
const UNREADABLE = Uint8Array.of(0xff);

export type Content = Omit<RawEntry, "etag">;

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
  const { ID, APIVersion, ContentType, Data } = parseJson(envelope) as Record<string, never>;
  return { id: ID, apiVersion: APIVersion, contentType: ContentType, data: Data };
}

/** Damage is passed on, for the store to report as a corrupt value. */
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

/** An entry whose id is not one has no key. Radius passes over those too. */
export function keyOf(objectName: string, entry: RawEntry): string | undefined {
  if (typeof entry?.id !== "string") return undefined;
  if (objectName.startsWith("key.")) return isPlainKey(entry.id) ? entry.id : undefined;
  try {
    return parseId(entry.id).key;
  } catch {
    return undefined;
  }
}
