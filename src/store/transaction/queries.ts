/** `query` and `count` in a transaction: the snapshot's answer, with the transaction's own writes laid over it. */
import type { StoredRecord } from "../../backend.ts";
import { InvalidError, UnsupportedError } from "../../errors.ts";
import { partsOf } from "../../resource/selection.ts";
import { compareKeys } from "../../resource/text.ts";
import type { QueryOptions } from "../api/call_options.ts";
import { checkPositiveInteger } from "../api/checks.ts";
import type { Entry, Page } from "../api/entry.ts";
import { ContinueTokens } from "../read/continue_token.ts";
import type { View } from "../read/view.ts";
import type { TransactionBuffer } from "./buffer.ts";

interface Match<T> {
  readonly record: StoredRecord;
  readonly entry: Entry<T>;
}

export async function query<T>(buffer: TransactionBuffer, view: View<T>, options: QueryOptions): Promise<Page<T>> {
  const { snapshot } = buffer;
  const limit = options.limit === undefined ? Infinity : checkPositiveInteger("limit", options.limit);
  const tokens = new ContinueTokens(view.signature);
  const position = options.continue === undefined ? undefined : tokens.read(options.continue);
  if (options.at !== undefined || (position && position.revision !== snapshot.revision)) throw otherRevisionError();

  // One more than the limit tells whether there is a next page.
  const wanted = { limit: limit + 1, after: position?.after, hint: position?.hint, keysOnly: false };
  const { matches, hint } = await list(buffer, view, wanted);
  const revision = snapshot.revision!, items = matches.slice(0, limit).map(({ entry }) => entry);
  if (matches.length <= limit) return { items, revision };
  const { record } = matches[limit - 1];
  return { items, revision, continue: tokens.write(record, { revision, hint }) };
}

export async function count<T>(buffer: TransactionBuffer, view: View<T>, options: QueryOptions): Promise<number> {
  if (options.at !== undefined) throw otherRevisionError();
  return (await list(buffer, view, { limit: Infinity, keysOnly: !view.test && !view.onCorrupt })).matches.length;
}

/** The keys of a view that has no filters. */
export async function listKeys<T>(buffer: TransactionBuffer, view: View<T>): Promise<string[]> {
  return (await list(buffer, view, { limit: Infinity, keysOnly: true })).matches.map(({ record }) => record.key);
}

function otherRevisionError(): InvalidError {
  return new InvalidError("A transaction reads its own snapshot, and takes no other revision or its continue token");
}

/** The first matches in order. The transaction then depends on the keys up to the last of them, and on no later ones. */
async function list<T>(
  buffer: TransactionBuffer,
  view: View<T>,
  { limit, after, hint, keysOnly }: { limit: number; after?: string; hint?: string; keysOnly: boolean },
): Promise<{ matches: Match<T>[]; hint?: string }> {
  const { snapshot } = buffer;
  const { selection } = view;
  // Taken now, since the function may write more while the pages are on their way.
  const own = buffer.writtenIn(selection);
  const matches: Match<T>[] = [];
  const add = (record: StoredRecord) => {
    const entry = keysOnly ? undefined! : view.entryIfMatching(record);
    if (keysOnly || entry) matches.push({ record, entry: entry! });
  };

  const checkOrder = () => {
    if (own.size === 0 || snapshot.isInKeyOrder !== false || (limit === Infinity && after === undefined)) return;
    throw new UnsupportedError(
      "This backend does not list in key order, so a transaction cannot page through its own writes; leave the limit out",
    );
  };

  checkOrder();
  const wanted = limit === Infinity ? undefined : limit + own.size;
  // If no record has been listed yet, the last page held only own writes, and the backend has no position for those.
  const from = snapshot.isInKeyOrder === undefined ? undefined : after;
  listing: for await (const page of snapshot.pages({ selection, after: from, hint, keysOnly, wanted })) {
    checkOrder();
    hint = page.hint;
    for (const record of page.records) {
      if (!own.has(record.key)) add(record);
      if (matches.length === limit) break listing;
    }
  }
  // No key holds a control character, so this is just past the last.
  const stop = matches.length === limit ? matches[limit - 1].record.key + "\x01" : selection.end;
  for (const { start, end } of partsOf(selection)) {
    if (compareKeys(start, stop) < 0) snapshot.dependOnRange({ start, end: compareKeys(end, stop) < 0 ? end : stop });
  }
  for (const { record } of matches) snapshot.dependOnKey(record.key);
  if (own.size === 0) return { matches, hint };

  for (const [key, record] of own) if (record && (after === undefined || compareKeys(key, after) > 0)) add(record);
  matches.sort((a, b) => compareKeys(a.record.key, b.record.key));
  return { matches: matches.slice(0, limit), hint };
}
