import { quote } from "../../../ordering/quote.ts";
import type { Expectation, Put, StoredValue, WriteReply } from "../../backend.ts";
import { AlreadyExistsError, InvalidError } from "../../errors.ts";
import { etagOfRevision } from "../../resource/etag.ts";
import type { CreateOptions, SaveOptions } from "../api/call_options.ts";
import { checkPreconditions, checkTtl, conflict } from "../api/checks.ts";
import type { Entry } from "../api/entry.ts";
import type { Address, Draft } from "../layout/layout.ts";
import type { CollectionContext } from "../session/context.ts";
import type { Call } from "../session/session.ts";

export async function create<T>(
  context: CollectionContext<T>,
  call: Call,
  name: string,
  data: T,
  options: CreateOptions,
) {
  const { id, key } = context.layout.locate(name);
  const draft = newDraft(context, { id, key }, data, options);
  const put = newPut(key, draft.value, "absent", checkTtl(options.ttl));
  const reply = await context.storage.write(call, put, draft);
  if (!reply.applied) throw new AlreadyExistsError(`${quote(id)} already exists`);
  return savedEntry(draft, reply);
}

export function newDraft<T>(
  { layout }: CollectionContext<T>,
  { id }: Address,
  data: T,
  options: CreateOptions,
): Draft<T> {
  const draft = layout.draft(id, data, options);
  if (draft.basedOn !== undefined) throw new InvalidError(`The data for the new ${quote(id)} must not have a version`);
  return draft;
}

export async function save<T>(
  { storage, layout }: CollectionContext<T>,
  call: Call,
  name: string,
  data: T,
  options: SaveOptions,
): Promise<Entry<T>> {
  const { id, key } = layout.locate(name);
  const draft = layout.draft(id, data, options);
  const ttl = checkTtl(options.ttl);
  let expect = checkPreconditions(options);
  if (draft.basedOn !== undefined) {
    if ((expect?.revision ?? draft.basedOn) !== draft.basedOn) throw conflict(id, true);
    expect = { ...expect, revision: draft.basedOn };
  }
  const reply = await storage.write(call, newPut(key, draft.value, expect, ttl), draft);
  if (!reply.applied) throw conflict(id, reply.record !== undefined);
  return savedEntry(draft, reply);
}

export function savedEntry<T>(draft: Draft<T>, { revision, etag }: WriteReply): Entry<T> {
  return draft.entryAt(revision, etag ?? etagOfRevision(revision));
}

/** Makes a put field by field, for the same reason as `newEntry`. */
function newPut(key: string, value: StoredValue, expect: Expectation | undefined, ttl: number | undefined): Put {
  const put = {} as { -readonly [Field in keyof Put]: Put[Field] };
  put.type = "put";
  put.key = key;
  put.value = value;
  put.expect = expect;
  put.ttl = ttl;
  return put;
}
