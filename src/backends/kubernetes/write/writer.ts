/**
 * Writes: {@linkcode Writer} turns a put or a delete into an edit of one object (`edit.ts`), and sends it with a
 * receipt (`apply_edit.ts`), which looks for it in the object's history (`edit_history.ts`). `removal.ts` removes entries, also from a full etcd, and `sweeper.ts` does so for
 * those that have expired.
 *
 * @module
 */
import { setTimeout as sleep } from "node:timers/promises";
import type { Attempt } from "../../../../ordering/attempt.ts";
import { quote } from "../../../../ordering/quote.ts";
import type { Write, WriteReply } from "../../../backend.ts";
import { EndpointError } from "../../../errors.ts";
import { fencedError, meets } from "../../../record.ts";
import type { Api } from "../connection/api.ts";
import type { EndpointContext } from "../context.ts";
import { entriesOf, entryIn, hasExpired, recordOf, type StoredEntry } from "../format/entries.ts";
import type { StoredObject } from "../format/object.ts";
import { type Content, contentOf } from "../format/values.ts";
import { findEntry, listNamed } from "../read/get.ts";
import { applyEdit, type UserWrite } from "./apply_edit.ts";
import { putEntry } from "./edit.ts";
import { conflictPauseMs } from "./next_try.ts";
import { deleteKey, type Removal, removeKeys } from "./removal.ts";

const MOST_ROUNDS = 10;

type WriteCall = Omit<UserWrite, "replyFor">;

/** Applies puts and deletes. Each reads the object, changes one entry, and writes it back unless it has changed. */
export class Writer {
  readonly #context: EndpointContext;
  /** The last write queued for each object. They run one at a time, since all but one would otherwise conflict. */
  readonly #lastWriteByObject = new Map<string, Promise<unknown>>();

  constructor(context: EndpointContext) {
    this.#context = context;
  }

  /** Applies a write after this client's earlier writes to the same object, if all the keys in `fences` exist. */
  async write(write: Write, attempt: Attempt, fences: readonly string[] = []): Promise<WriteReply> {
    attempt.sent = false;
    this.#context.api.track(attempt);
    const content = write.type === "put" ? contentOf(write.key, write.value) : undefined;
    const name = this.#context.names.forNew(write.key);
    const checkFence = (api: Api, signal: AbortSignal) =>
      fences.length === 0 ? undefined : this.#checkFences(fences, api, signal);
    const run = () => this.#writeInRounds(write, content, { attempt, checkFence });
    const result = this.#lastWriteByObject.get(name)?.then(run, run) ?? run();
    this.#lastWriteByObject.set(name, result);
    try {
      return await result;
    } finally {
      if (this.#lastWriteByObject.get(name) === result) this.#lastWriteByObject.delete(name);
    }
  }

  async #writeInRounds(write: Write, content: Content | undefined, call: WriteCall): Promise<WriteReply> {
    for (let round = 0; round <= MOST_ROUNDS; round++) {
      const reply = await this.#readModifyWrite(write, content, call);
      if (reply) return reply;
      await sleep(conflictPauseMs(round), undefined, { signal: call.attempt.signal });
    }
    throw transientError("others kept changing the object");
  }

  /** One round of a write. Returns `undefined` if it has not been sent, and the objects must be read again. */
  async #readModifyWrite(
    write: Write,
    content: Content | undefined,
    call: WriteCall,
  ): Promise<WriteReply | undefined> {
    const { api, names, sweeper } = this.#context;
    const { signal } = call.attempt;
    const { key } = write;
    const candidates = names.all(key);
    const objects = await Promise.all(candidates.map((name) => api.get(name, signal)));
    const [entry, duplicate] = objects.flatMap((object) => entryIn(object, key) ?? []) as (StoredEntry | undefined)[];

    const isExpired = entry !== undefined && hasExpired(entry, Date.now());
    const record = entry && recordOf(entry, write.type === "put");
    if (!isExpired && (!meets(record, write.expect) || (!entry && write.type === "delete"))) {
      await call.checkFence(api, signal);
      return await this.#notAppliedReply(key, entry, signal);
    }
    if (duplicate) {
      // The key is under both its names. The hidden copy goes first, or it would reappear when the other is deleted.
      const deduplicated = await removeKeys(api, duplicate.object, [key], signal);
      if (!deduplicated) return undefined;
      await sweeper.deleteIfEmpty(deduplicated.object);
    }

    // Radius looks no further than the SHA-256 object if that exists, even empty, so a new entry must go into it.
    const [preferred] = objects;
    const name = (entry?.object ?? preferred)?.metadata.name ?? names.forNew(key);
    const base = objects[candidates.indexOf(name)];
    const expired = entriesOf(base).filter((one) => hasExpired(one, Date.now())).map((one) => one.key);
    if (expired.length > 0) {
      // An expiry gets a revision of its own, so that watchers hear of it.
      await sweeper.deleteIfEmpty((await removeKeys(api, base!, expired, signal))?.object);
      return undefined;
    }
    if (isExpired) return undefined; // The clock has been set back.

    if (write.type === "delete") {
      const finish = async ({ revision, object }: Removal) => {
        await sweeper.deleteIfEmpty(object);
        return { applied: true, revision, record };
      };
      const replyFor = (object: StoredObject) => finish({ revision: object.metadata.resourceVersion, object });
      return await finish(await deleteKey(api, base!, key, { ...call, replyFor }));
    }

    if (preferred !== base) await sweeper.deleteIfEmpty(preferred);
    if (!entry && base?.metadata.deletionTimestamp) {
      throw transientError(`the object ${quote(name)} awaits its finalizers`);
    }
    const expires = write.ttl === "keep" ? entry?.expires : expiryAfter(write.ttl);
    const replyFor = (saved: StoredObject) => {
      sweeper.schedule(expires);
      return Promise.resolve({
        applied: true,
        revision: saved.metadata.resourceVersion,
        etag: entryIn(saved, key)?.etag,
      });
    };
    const saved = await applyEdit(api, putEntry(name, base, key, content!, expires), { ...call, replyFor });
    return await replyFor(saved);
  }

  /** One object's write cannot depend on another object, so the keys are read just before the write is sent. */
  async #checkFences(keys: readonly string[], api: Api, signal: AbortSignal): Promise<void> {
    const entries = await Promise.all(
      keys.map(async (key) => entryIn(await api.get(this.#context.names.forNew(key), signal), key)),
    );
    if (entries.some((entry) => !entry || hasExpired(entry, Date.now()))) throw fencedError();
  }

  /**
   * The reply to a write whose precondition failed or that had nothing to delete, or `undefined` if the key has been
   * created since it was read.
   */
  async #notAppliedReply(
    key: string,
    entry: StoredEntry | undefined,
    signal: AbortSignal,
  ): Promise<WriteReply | undefined> {
    if (entry) return { applied: false, revision: entry.object.metadata.resourceVersion, record: recordOf(entry) };
    // Only a list tells the revision at which an object is missing.
    const { api, names } = this.#context;
    const { objects, revision } = await listNamed(api, names.all(key), "latest", signal);
    await api.requireNamespace(signal);
    return findEntry(objects, key) ? undefined : { applied: false, revision };
  }
}

function expiryAfter(seconds: number | undefined): number | undefined {
  return seconds ? Math.min(Date.now() + Math.ceil(seconds * 1000), Number.MAX_SAFE_INTEGER) : undefined;
}

function transientError(reason: string): EndpointError {
  return new EndpointError(reason, { transient: true });
}
