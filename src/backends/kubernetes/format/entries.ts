import { randomBytes } from "node:crypto";
import type { Revision } from "../../../../ordering/revision.ts";
import type { StoredRecord } from "../../../backend.ts";
import { sha256 } from "./digest.ts";
import { canonicalJson } from "./json.ts";
import { type Ledger, ledgerOf, noteFor } from "./ledger.ts";
import type { RawEntry, StoredObject } from "./object.ts";
import { type Content, keyOf, valueOf } from "./values.ts";

/** `r`, the generation that the write made, a random part, and a digest of the content. */
const OWN_ETAG = /^r([0-9]+)-[0-9a-f]{20}-([0-9a-f]{12})$/;

/** A stored entry, with the identity that the store sees. */
export interface Held {
  readonly key: string;
  readonly raw: RawEntry;
  readonly object: StoredObject;
  readonly revision: Revision;
  readonly etag: string;
  /** In milliseconds since 1970. */
  readonly expires?: number;
}

export function newEtag(content: Content, generation: number): string {
  return `r${generation}-${randomBytes(10).toString("hex")}-${digestOf(content)}`;
}

/** An object's entries, in their stored order. As for Radius, the first with each key counts. */
export function entriesOf(object: StoredObject | undefined): Held[] {
  if (!object?.entries) return [];
  const ledger = ledgerOf(object.metadata);
  const held = new Map<string, Held>();
  for (const raw of object.entries) {
    const key = keyOf(object.metadata.name, raw);
    if (key !== undefined && !held.has(key)) held.set(key, identify(object, ledger, key, raw));
  }
  return [...held.values()];
}

export function entryIn(object: StoredObject | undefined, key: string): Held | undefined {
  return entriesOf(object).find((held) => held.key === key);
}

export function hasExpired({ expires }: Held, now: number): boolean {
  return expires !== undefined && expires <= now;
}

/** Whether the last change to the object's entries was Ratchet's writing this one. */
export function isOwnLastWrite({ raw, object }: Pick<Held, "raw" | "object">): boolean {
  return Number(OWN_ETAG.exec(raw.etag)?.[1]) === object.metadata.generation;
}

export function recordOf({ key, raw, revision, etag, expires }: Held, keyOnly = false): StoredRecord {
  return { key, value: keyOnly ? "" : valueOf(key, raw), revision, etag, expires: expires !== undefined };
}

/** Where it cannot be told whether another program rewrote an entry, it counts as rewritten. */
function identify(object: StoredObject, ledger: Ledger, key: string, raw: RawEntry): Held {
  const { uid, generation, resourceVersion } = object.metadata;
  const note = noteFor(ledger, key, raw.etag);
  const held = { key, raw, object, revision: resourceVersion, etag: raw.etag, expires: note?.expires };
  // A copy of the object, as from a backup, starts a history of its own.
  const pinned = note?.revision && ledger.uid === uid
    ? { ...held, revision: note.revision, etag: note.etag! }
    : undefined;
  if (pinned && ledger.generation === generation) return pinned;
  if (isOwnLastWrite(held)) return held;

  const ownDigest = OWN_ETAG.exec(raw.etag)?.[2];
  if (ownDigest && (pinned || object.entries!.length > 1) && ownDigest === digestOf(raw)) return pinned ?? held;
  // Radius's etag is a hash of the content, and so would come round again.
  return { ...held, etag: sha256(`${uid} ${generation} ${key}`, 32) };
}

function digestOf({ id, apiVersion, contentType, data }: Content): string {
  return sha256(canonicalJson([id, apiVersion, contentType, data]), 12);
}
