import { setTimeout as sleep } from "node:timers/promises";
import type { Attempt } from "../../../../ordering/attempt.ts";
import { quote } from "../../../../ordering/quote.ts";
import { backoffMs } from "../../../../ordering/waits.ts";
import type { Write, WriteReply } from "../../../backend.ts";
import { EndpointError } from "../../../errors.ts";
import { meets } from "../../../record.ts";
import { entriesOf, entryIn, hasExpired, type Held, recordOf } from "../format/entries.ts";
import { type Content, contentOf } from "../format/values.ts";
import { firstHolding, listNamed } from "../read/point_reads.ts";
import type { Site } from "../site.ts";
import { commit, send } from "./commit.ts";
import { putEntry, removeEntries } from "./edit.ts";
import { discardIfEmpty, sweep } from "./sweeper.ts";

const RETRIES = 10;

/** Reads the object, changes one entry, and writes it back unless it has changed meanwhile. */
export class Writer {
  readonly #site: Site;
  /** Writes to one object take turns, since all but one of them would lose the race. */
  readonly #lastInLine = new Map<string, Promise<unknown>>();

  constructor(site: Site) {
    this.#site = site;
  }

  async write(write: Write, attempt: Attempt): Promise<WriteReply> {
    attempt.sent = false;
    const content = write.type === "put" ? contentOf(write.key, write.value) : undefined;
    const name = this.#site.names.forNew(write.key);
    const run = () => this.#retry(write, content, attempt);
    const mine = this.#lastInLine.get(name)?.then(run, run) ?? run();
    this.#lastInLine.set(name, mine);
    try {
      return await mine;
    } finally {
      if (this.#lastInLine.get(name) === mine) this.#lastInLine.delete(name);
    }
  }

  async #retry(write: Write, content: Content | undefined, attempt: Attempt): Promise<WriteReply> {
    for (let retries = 0;; retries++) {
      const reply = await this.#try(write, content, attempt);
      if (reply) return reply;
      if (retries === RETRIES) throw notYet("others kept changing the object");
      await sleep(backoffMs(retries, 4, 128), undefined, { signal: attempt.signal });
    }
  }

  /** Gives nothing if the objects must be read again. */
  async #try(write: Write, content: Content | undefined, attempt: Attempt): Promise<WriteReply | undefined> {
    const { api, names, sweeper } = this.#site;
    const { signal } = attempt;
    const { key } = write;
    const candidates = names.all(key);
    const objects = await Promise.all(candidates.map((name) => api.get(name, signal)));
    const [held, twin] = objects.flatMap((object) => entryIn(object, key) ?? []) as (Held | undefined)[];

    const isExpired = held !== undefined && hasExpired(held, Date.now());
    const record = held && recordOf(held, write.type === "put");
    if (!isExpired && (!meets(record, write.expect) || (!held && write.type === "delete"))) {
      return await this.#refusal(key, held, signal);
    }
    if (twin) {
      // It would come back to life when the entry that hides it goes.
      const healed = await send(api, removeEntries(twin.object, [key]), signal);
      if (!healed) return undefined;
      await discardIfEmpty(api, healed, signal);
    }

    const name = held?.object.metadata.name ?? names.forNew(key);
    const base = objects[candidates.indexOf(name)];
    if (isExpired || entriesOf(base).some((one) => hasExpired(one, Date.now()))) {
      // An expiry gets a revision of its own, so that watchers hear of it.
      await sweep(api, base!, signal);
      return undefined;
    }

    if (write.type === "delete") {
      const saved = await commit(api, removeEntries(base!, [key]), attempt);
      if (saved) await discardIfEmpty(api, saved, signal);
      return saved && { applied: true, revision: saved.metadata.resourceVersion, record };
    }

    if (!held && base?.metadata.deletionTimestamp) throw notYet(`the object ${quote(name)} awaits its finalizers`);
    const expires = write.ttl === "keep" ? held?.expires : expiryAfter(write.ttl);
    const saved = await commit(api, putEntry(name, base, key, content!, expires), attempt);
    if (saved) sweeper.expect(expires);
    return saved && { applied: true, revision: saved.metadata.resourceVersion, etag: entryIn(saved, key)?.etag };
  }

  async #refusal(key: string, held: Held | undefined, signal: AbortSignal): Promise<WriteReply | undefined> {
    if (held) return { applied: false, revision: held.object.metadata.resourceVersion, record: recordOf(held) };
    // Only a list tells the revision at which an object is missing.
    const { api, names } = this.#site;
    const { objects, revision } = await listNamed(api, names.all(key), "latest", signal);
    await api.requireNamespace(signal);
    return firstHolding(objects, key) ? undefined : { applied: false, revision };
  }
}

function expiryAfter(seconds: number | undefined): number | undefined {
  return seconds ? Math.min(Date.now() + Math.ceil(seconds * 1000), Number.MAX_SAFE_INTEGER) : undefined;
}

function notYet(reason: string): EndpointError {
  return new EndpointError(reason, { notApplied: true, transient: true });
}
