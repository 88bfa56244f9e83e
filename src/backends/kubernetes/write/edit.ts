import { randomUUID } from "node:crypto";
import { entriesOf, newEtag } from "../format/entries.ts";
import { stringifyJson } from "../format/json.ts";
import { EXPIRES, labelsFor } from "../format/labels.ts";
import { LEDGER, ledgerOf, type Note, slotOf } from "../format/ledger.ts";
import { type RawEntry, type StoredObject, TYPE } from "../format/object.ts";
import { type Content, keyOf } from "../format/values.ts";

/** The next version of an object. The server takes it only if the object is still as `base` has it. */
export interface Edit {
  readonly name: string;
  readonly base: StoredObject | undefined;
  readonly body: string;
  /** Whether a version of the object carries this edit's random mark. */
  isIn(object: StoredObject): boolean;
}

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

  const notes = notesOnNeighbours(base, [key]);
  if (expires !== undefined) notes[slotOf(key)] = { of: entry.etag, expires };
  const isIn = (object: StoredObject) => object.entries?.some((raw) => raw?.etag === entry.etag) ?? false;
  return { name, base, body: render(name, base, next, notes), isIn };
}

/** Even the last entry goes by an update, since the reply to that tells its revision and a DELETE's does not. */
export function removeEntries(base: StoredObject, keys: readonly string[]): Edit {
  const { name } = base.metadata;
  const next = base.entries!.filter((raw) => !keys.includes(keyOf(name, raw)!));
  const nonce = randomUUID();
  const body = render(name, base, next, notesOnNeighbours(base, keys), nonce);
  return { name, base, body, isIn: (object) => ledgerOf(object.metadata).nonce === nonce };
}

/** Deleting an object that has finalizers would only doom whatever is saved in it next. */
export function isDisposable({ entries, metadata }: StoredObject): boolean {
  return !entries?.length && !metadata.finalizers?.length;
}

function generationAfter(base: StoredObject | undefined): number {
  return (base?.metadata.generation ?? 0) + 1;
}

function notesOnNeighbours(base: StoredObject | undefined, changed: readonly string[]): Record<string, Note> {
  const neighbours = entriesOf(base).filter(({ key }) => !changed.includes(key));
  return Object.fromEntries(
    neighbours.map(({ key, raw, revision, etag, expires }) => [slotOf(key), { of: raw.etag, revision, etag, expires }]),
  );
}

function render(
  name: string,
  base: StoredObject | undefined,
  entries: RawEntry[],
  notes: Record<string, Note>,
  nonce?: string,
): string {
  const labels = labelsFor(entries.flatMap((raw) => keyOf(name, raw) ?? []), base?.metadata.labels);
  // An emptied object is due at once, so that it is swept even if this client dies before it can delete it.
  const isLitter = base && isDisposable({ metadata: base.metadata, entries });
  const due = isLitter ? 0 : Math.min(...Object.values(notes).map(({ expires = Infinity }) => expires));
  if (due < Infinity) labels[EXPIRES] = String(due);

  const { [LEDGER]: _, ...annotations } = base?.metadata.annotations ?? {};
  if (nonce || Object.keys(notes).length > 0) {
    annotations[LEDGER] = JSON.stringify({ uid: base?.metadata.uid, generation: generationAfter(base), nonce, notes });
  }
  // The server keeps the managed fields that a request leaves out.
  const metadata = { ...base?.metadata, name, labels, annotations, managedFields: undefined };
  return stringifyJson({ ...base, ...TYPE, metadata, entries });
}
