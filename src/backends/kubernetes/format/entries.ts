import { randomBytes } from "node:crypto";
import { quote } from "../../../../ordering/quote.ts";
import type { Revision } from "../../../../ordering/revision.ts";
import type { StoredRecord } from "../../../backend.ts";
import { prunedBySchema } from "../errors.ts";
import { sha256 } from "./digest.ts";
import { canonicalJson } from "./json.ts";
import { entryMetadataOf, type Ledger, ledgerOf } from "./ledger.ts";
import type { RawEntry, StoredObject } from "./object.ts";
import { type Content, keyOf, valueOf } from "./values.ts";

/** An etag that Ratchet wrote: `r`, the object's generation after the write, a random part, and a content digest. */
const RATCHET_ETAG = /^r([0-9]+)-[0-9a-f]{20}-([0-9a-f]{12})$/;

/** An entry of an object, with the key, revision, ETag and expiry that the store reports for it. */
export interface StoredEntry {
  readonly key: string;
  readonly raw: RawEntry;
  readonly object: StoredObject;
  readonly revision: Revision;
  readonly etag: string;
  /** When it expires, in milliseconds since 1970. */
  readonly expires?: number;
}

/** A unique etag for a write of `content` that takes its object to `generation`. */
export function newEtag(content: Content, generation: number): string {
  return `r${generation}-${randomBytes(10).toString("hex")}-${digestOf(content)}`;
}

/** An object's entries, in their stored order. As for Radius, the first with each key counts. */
export function entriesOf(object: StoredObject | undefined): StoredEntry[] {
  if (object && isPruned(object)) throw prunedBySchema(`in the object ${quote(object.metadata.name)}`);
  if (!object?.entries) return [];
  const ledger = ledgerOf(object.metadata);
  const byKey = new Map<string, StoredEntry>();
  for (const raw of object.entries) {
    const key = keyOf(object.metadata.name, raw);
    if (key !== undefined && !byKey.has(key)) byKey.set(key, resolveEntry(object, ledger, key, raw));
  }
  return [...byKey.values()];
}

/** The object's entry for a key, if it has one. */
export function entryIn(object: StoredObject | undefined, key: string): StoredEntry | undefined {
  return entriesOf(object).find((entry) => entry.key === key);
}

/** Whether an entry's TTL has run out by `now`. */
export function hasExpired({ expires }: StoredEntry, now: number): boolean {
  return expires !== undefined && expires <= now;
}

/** Whether the last change to the object's entries was Ratchet's writing this one. */
export function isOwnLastWrite({ raw, object }: Pick<StoredEntry, "raw" | "object">): boolean {
  return Number(RATCHET_ETAG.exec(raw.etag)?.[1]) === object.metadata.generation;
}

/** Converts an entry to the backend contract's record. With `keyOnly` its value is left empty. */
export function recordOf({ key, raw, revision, etag, expires }: StoredEntry, keyOnly = false): StoredRecord {
  return { key, value: keyOnly ? "" : valueOf(key, raw), revision, etag, expires: expires !== undefined };
}

/**
 * Works out an entry's revision, ETag and expiry from its object and the ledger. If another program may have rewritten
 * the entry, it counts as rewritten and gets a new ETag.
 */
function resolveEntry(object: StoredObject, ledger: Ledger, key: string, raw: RawEntry): StoredEntry {
  const { uid, generation, resourceVersion } = object.metadata;
  const recorded = entryMetadataOf(ledger, key, raw.etag);
  const entry = { key, raw, object, revision: resourceVersion, etag: raw.etag, expires: recorded?.expires };
  // The ledger's revisions hold only for the object that it was written on, not for a copy such as a restored backup.
  const pinned = recorded?.revision && ledger.uid === uid
    ? { ...entry, revision: recorded.revision, etag: recorded.etag! }
    : undefined;
  if (pinned && ledger.generation === generation) return pinned;
  if (isOwnLastWrite(entry)) return entry;

  const etagDigest = RATCHET_ETAG.exec(raw.etag)?.[2];
  if (etagDigest && (pinned || object.entries!.length > 1) && etagDigest === digestOf(raw)) return pinned ?? entry;
  // Radius's etag is a hash of the content, so it would repeat if an old value came back. This one cannot.
  return { ...entry, etag: sha256(`${uid} ${generation} ${key}`, 32) };
}

/** Whether the server has left out stored entries or their data, as it does when the CRD's schema loses them. */
function isPruned(object: StoredObject): boolean {
  const { entries, metadata: { managedFields = [] } } = object;
  if (!entries) return managedFields.some(({ fieldsV1 = {} }) => "f:entries" in fieldsV1);
  return entries.some((raw) =>
    raw && isEmpty(raw.data) && isOwnLastWrite({ raw, object }) && !raw.etag.endsWith(digestOf(raw))
  );
}

function isEmpty(data: object | undefined): boolean {
  for (const _ in data) return false;
  return true;
}

function digestOf({ id, apiVersion, contentType, data }: Content): string {
  return sha256(canonicalJson([id, apiVersion, contentType, data]), 12);
}
