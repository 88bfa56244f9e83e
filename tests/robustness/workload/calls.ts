// Turns requests into calls on a store, and their results into plain records.
import type { Cache, Collection, Entry, Store, Transaction, TransactionCollection } from "../../../mod.ts";
import { groupOf, type Observation, type Outcome, type Request, type Seen, type Value, type View } from "../history.ts";
import { idOf, isPlain, nameOf, parseId, scopeOf } from "./ids.ts";

/** One round's entries, as a store or a lock's store reaches them. */
export class Calls {
  constructor(private readonly store: Store<Value>, private readonly round: number) {}

  /** The store, or the keyspace, that holds a view. */
  collectionOf(view: View): Collection<Value, object> {
    return isPlain(groupIn(view)) ? this.#keyspace : this.store;
  }

  queryOf({ group = "", color }: View): object {
    const filters = color === undefined ? [] : [{ field: "color", value: color }];
    return isPlain(group) ? { prefix: group, filters } : { rootScope: scopeOf(this.round, group), filters };
  }

  /** Fills in `outcome` as it goes, so that a failure keeps what came before it. */
  async perform(request: Request, outcome: Outcome, cache: Cache<Value, object>, signal?: AbortSignal): Promise<void> {
    const { op, view = {}, cached, limit } = request;
    const options = { ...readOptions(request), signal }, query = this.queryOf(view);
    if (op === "transact") return await this.#transact(request, outcome, signal);
    if (op === "count") return void (outcome.count = await this.collectionOf(view).count(query, options));
    if (op === "deleteAll") {
      const { count, revision } = await this.collectionOf(view).deleteAll(query);
      return void Object.assign(outcome, { count, revision: Number(revision) });
    }
    if (op === "cascade") {
      const root = await this.store.delete(idOf(this.round, request.key!), { cascade: true });
      return void Object.assign(outcome, {
        entry: seen(root),
        count: root.count,
        revision: Number(this.store.revision),
      });
    }
    if (op !== "query") return void (outcome.entry = seen(await this.#callOnKey(request, cache, signal)));

    outcome.pages = [];
    let token: string | undefined;
    do {
      const page = await (cached ? cache : this.collectionOf(view)).query(query, {
        ...options,
        limit,
        continue: token,
      });
      outcome.pages.push({ revision: Number(page.revision), items: page.items.map(seen), remaining: page.remaining });
      token = page.continue;
    } while (token);
  }

  get #keyspace() {
    return this.store.keyspace<Value>(nameOf(this.round));
  }

  #callOnKey(request: Request, cache: Cache<Value, object>, signal?: AbortSignal): Promise<Entry<Value>> {
    const { op, key, value, expect, validate, cached } = request;
    if (op === "append") return this.#keyspace.append("log", value!, { signal });
    const items = this.collectionOf({ key }), id = idOf(this.round, key!);
    const condition = expect && (expect.etag ? { etag: expect.etag } : { revision: String(expect.revision) });
    const hint = request.hint &&
      { id, data: request.hint.value, etag: request.hint.etag!, revision: String(request.hint.revision) };
    switch (op) {
      case "create":
        return items.create(id, value!, { signal });
      case "save":
        return items.save(id, value!, { ...condition, ttl: value!.ttl, signal });
      case "update":
        return items.update(id, ({ tag, ttl }) => ({ ...value, parent: tag, ...ttl && { ttl } }), { hint, signal });
      case "increment":
        return items.update(id, ({ count }) => ({ count: count! + 1 }), { initial: { count: 0 }, hint, signal });
      case "delete":
        return items.delete(id, { ...condition, hint, validate: validate ? () => true : undefined, signal });
      default:
        // A cache has a path of its own for a read without options.
        if (cached) {
          return cache.get(id, request.minRevision || signal ? { ...readOptions(request), signal } : undefined);
        }
        return items.get(id, { ...readOptions(request), signal });
    }
  }

  async #transact(request: Request, outcome: Outcome, signal?: AbortSignal): Promise<void> {
    const runs: Observation[][] = outcome.runs = [];
    const { revision } = await this.store.transact(async (tx) => {
      const observations: Observation[] = [];
      runs.push(observations);
      const observe = async (read: Observation) => observations.push(await this.#observe(tx, read));
      if (request.together) await Promise.all(request.reads!.map(observe));
      else for (const read of request.reads!) await observe(read);
      for (const { key, value } of request.writes!) {
        const items = this.#within(tx, { key }), id = idOf(this.round, key);
        if (value) await items.save(id, value);
        else if (await items.find(id)) await items.delete(id);
      }
    }, { ...readOptions(request), signal });
    outcome.revision = Number(revision);
  }

  async #observe(tx: Transaction<Value>, read: Observation): Promise<Observation> {
    const { op, view, limit } = read, items = this.#within(tx, view);
    if (op === "count") return { ...read, count: await items.count(this.queryOf(view)) };
    if (op === "query") return { ...read, items: (await items.query(this.queryOf(view), { limit })).items.map(seen) };
    const entry = await items.find(idOf(this.round, view.key!));
    return { ...read, items: entry ? [seen(entry)] : [] };
  }

  #within(tx: Transaction<Value>, view: View): TransactionCollection<Value, object> {
    return isPlain(groupIn(view)) ? tx.keyspace<Value>(nameOf(this.round)) : tx;
  }
}

export function seen({ id, revision, data, etag }: Entry<Value>): Seen {
  return { key: parseId(id)?.key ?? id, revision: Number(revision), value: data, etag };
}

function groupIn({ key, group = "" }: View): string {
  return key === undefined ? group : groupOf(key);
}

function readOptions({ consistency, minRevision }: Request) {
  return { consistency, minRevision: minRevision?.toString() };
}
