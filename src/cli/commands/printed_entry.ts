import type { Entry } from "../../../mod.ts";
import { quote } from "../../../ordering/quote.ts";
import { isRevision } from "../../../ordering/revision.ts";
import { isObject } from "../../resource/fields.ts";
import { locateId } from "../../resource/id.ts";
import { Failure } from "../failure.ts";

/** An entry as `get --json` or `query --json` printed it. A filter in between may have dropped some fields. */
export type PrintedEntry = Pick<Entry<unknown>, "id" | "data"> & Partial<Entry<unknown>> & {
  keyspace?: string;
  ttl?: number;
};

const FIELDS = ["id", "data", "etag", "revision", "apiVersion", "contentType", "keyspace", "ttl"];

/**
 * Recognises the input of `save` as a whole entry, and not its data. Data may have an `id` and an `etag` of its own, so
 * an entry must have both its versions, or else one and the very id that is being saved.
 */
export function asPrintedEntry(value: unknown, id: string): PrintedEntry | undefined {
  if (!isObject(value) || typeof value.id !== "string" || !("data" in value)) return undefined;
  const hasEtag = typeof value.etag === "string", hasRevision = isRevision(value.revision);
  const unknown = Object.keys(value).find((field) => !FIELDS.includes(field));
  const isWhole = hasEtag && hasRevision, isNamed = isSameId(value.id, id);
  if (unknown === undefined) {
    return isWhole || (isNamed && (hasEtag || hasRevision)) ? value as PrintedEntry : undefined;
  }
  if (!isWhole) return undefined;
  const problem = `The input is a whole entry, with ${quote(unknown)} beside its "data"`;
  throw new Failure("invalid", `${problem}. Move that inside, or give --raw to store it all`);
}

/** Whether two ids, or two plain keys, name one entry. */
export function isSameId(a: string, b: string): boolean {
  try {
    return a === b || locateId(a).key === locateId(b).key;
  } catch {
    return false;
  }
}
