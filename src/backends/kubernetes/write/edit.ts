import { randomUUID } from "node:crypto";
import { entriesOf, newEtag } from "../format/entries.ts";
import { stringifyJson } from "../format/json.ts";
import { EXPIRES_LABEL, labelsFor } from "../format/labels.ts";
import { type EntryMetadata, LEDGER_ANNOTATION, ledgerKeyOf, ledgerOf } from "../format/ledger.ts";
import { type RawEntry, type StoredObject, TYPE_META } from "../format/object.ts";
import { type Content, keyOf } from "../format/values.ts";

/** A conditional write of a whole object. The server takes it only if the object is still at the version `base`. */
export interface Edit {
  readonly name: string;
  /** The version that was read, or `undefined` to create the object. */
  readonly base: StoredObject | undefined;
  readonly body: string;
  /** Whether a version of the object is this edit's result, which its random etag or nonce shows. */
  isAppliedIn(object: StoredObject): boolean;
}

/** An edit that adds or replaces a key's entry, and keeps the object's other entries. */
export function putEntry(
  name: string,
  base: StoredObject | undefined,
  key: string,
  content: Content,
  expires?: number,
): Edit {
  const entry = { ...content, etag: newEtag(content, generationAfter(base)) };
  const entries = base?.entries ?? [];
  const at = entries.findIndex((raw) => keyOf(name, raw) === key);
  const next = entries.filter((raw) => keyOf(name, raw) !== key);
  next.splice(at < 0 ? next.length : at, 0, entry);

  const notes = metadataOfOtherEntries(base, [key]);
  if (expires !== undefined) notes[ledgerKeyOf(key)] = { of: entry.etag, expires };
  const isAppliedIn = (object: StoredObject) => object.entries?.some((raw) => raw?.etag === entry.etag) ?? false;
  return { name, base, body: serializeObject(name, base, next, notes), isAppliedIn };
}

/**
 * An edit that removes the keys' entries. Even the last entry is removed by an update, since the reply to that tells
 * its revision and the reply to a DELETE does not.
 */
export function removeEntries(base: StoredObject, keys: readonly string[]): Edit {
  const { name } = base.metadata;
  const next = base.entries!.filter((raw) => !keys.includes(keyOf(name, raw)!));
  const nonce = randomUUID();
  const body = serializeObject(name, base, next, metadataOfOtherEntries(base, keys), nonce);
  return { name, base, body, isAppliedIn: (object) => ledgerOf(object.metadata).nonce === nonce };
}

/**
 * Whether an object is empty and has no finalizers. With finalizers it would linger after a DELETE, and an entry saved
 * in it meanwhile would be lost when it finally went.
 */
export function isDeletable({ entries, metadata }: StoredObject): boolean {
  return !entries?.length && !metadata.finalizers?.length;
}

function generationAfter(base: StoredObject | undefined): number {
  return (base?.metadata.generation ?? 0) + 1;
}

/** The ledger's records for the entries that an edit leaves alone, so that they keep their revisions and ETags. */
function metadataOfOtherEntries(
  base: StoredObject | undefined,
  changed: readonly string[],
): Record<string, EntryMetadata> {
  const others = entriesOf(base).filter(({ key }) => !changed.includes(key));
  return Object.fromEntries(
    others.map((
      { key, raw, revision, etag, expires },
    ) => [ledgerKeyOf(key), { of: raw.etag, revision, etag, expires }]),
  );
}

/** The request body for an object with these entries, with its labels and ledger brought up to date. */
function serializeObject(
  name: string,
  base: StoredObject | undefined,
  entries: RawEntry[],
  notes: Record<string, EntryMetadata>,
  nonce?: string,
): string {
  const labels = labelsFor(entries.flatMap((raw) => keyOf(name, raw) ?? []), base?.metadata.labels);
  // An emptied object is due at once, so that it is swept even if this client dies before it can delete it.
  const isEmptied = base && isDeletable({ metadata: base.metadata, entries });
  const due = isEmptied ? 0 : Math.min(...Object.values(notes).map(({ expires = Infinity }) => expires));
  if (due < Infinity) labels[EXPIRES_LABEL] = String(due);

  const { [LEDGER_ANNOTATION]: _, ...annotations } = base?.metadata.annotations ?? {};
  if (nonce || Object.keys(notes).length > 0) {
    annotations[LEDGER_ANNOTATION] = JSON.stringify({
      uid: base?.metadata.uid,
      generation: generationAfter(base),
      nonce,
      notes,
    });
  }
  // The server keeps the managed fields that a request leaves out.
  const metadata = { ...base?.metadata, name, labels, annotations, managedFields: undefined };
  return stringifyJson({ ...base, ...TYPE_META, metadata, entries });
}
