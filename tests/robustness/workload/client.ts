import { type Cache, type Consistency, type Counters, type Entry, type Query, StoreError } from "../../../mod.ts";
import type { Store, WatchEvent } from "../../../mod.ts";
import { measureUsage, type Usage } from "../growth.ts";
import type { Delivery, Failure, Outcome, Request, Seen, Value, View } from "../history.ts";
import { idOf, parseId, scopeOf } from "./ids.ts";

export interface WatchStart {
  view: View;
  consistency: Consistency;
  after?: string;
}

/** With neither an event nor an error, the watch was closed. */
export interface WatchStep extends Failure {
  event?: Delivery;
  cursor?: string;
}

/** One store, here or in another process. */
export interface Client {
  /** Changes when the process is replaced, since a new store has seen nothing. */
  readonly name: string;
  beginRound(round: number, cached: View): Promise<void>;
  perform(request: Request): Promise<Outcome>;
  /** The next event of a watch, which starts at `start` if it is not open. */
  next(watch: number, start: WatchStart): Promise<WatchStep>;
  closeWatch(watch: number): Promise<void>;
  /** Closes the round's cache and deletes its entries. */
  endRound(): Promise<void>;
  inspect(): Promise<{ counters: Counters; usage?: Usage }>;
  close(): Promise<void>;
}

/** Turns requests into calls on a store, and their results into plain records. */
export class StoreClient implements Client {
  readonly name: string;
  readonly #store: Store<Value>;
  readonly #hasOwnProcess: boolean;
  readonly #watches = new Map<number, AsyncIterableIterator<WatchEvent<Value>>>();
  #cache?: Cache<Value, Query>;
  #round = 0;

  constructor(name: string, store: Store<Value>, { hasOwnProcess = false } = {}) {
    this.name = name;
    this.#store = store;
    this.#hasOwnProcess = hasOwnProcess;
  }

  beginRound(round: number, cached: View): Promise<void> {
    this.#round = round;
    this.#cache = this.#store.cache(this.#queryOf(cached), { indexes: ["color"] });
    return Promise.resolve();
  }

  async perform(request: Request): Promise<Outcome> {
    const outcome: Outcome = { floor: Number(this.#store.revision) };
    try {
      if (request.op === "query") await this.#list(request, outcome.pages = []);
      else outcome.entry = seen(await this.#call(request));
    } catch (error) {
      Object.assign(outcome, failureOf(error));
    }
    return outcome;
  }

  async next(id: number, { view, ...options }: WatchStart): Promise<WatchStep> {
    if (!this.#watches.has(id)) {
      this.#watches.set(id, this.#store.watch(view.key ? idOf(this.#round, view.key) : this.#queryOf(view), options));
    }
    try {
      const { done, value: event } = await this.#watches.get(id)!.next();
      if (done) return {};
      const { type, cursor } = event;
      return {
        event: { type, ...type === "bookmark" ? { revision: Number(event.revision) } : seen(event.entry) },
        cursor,
      };
    } catch (error) {
      return failureOf(error);
    }
  }

  async closeWatch(id: number): Promise<void> {
    const watch = this.#watches.get(id);
    this.#watches.delete(id);
    await watch?.return?.();
  }

  async endRound(): Promise<void> {
    await this.#cache?.close();
    // Only housekeeping: no later round looks at these keys.
    await this.#store.deleteAll(this.#queryOf({})).catch(() => {});
  }

  async inspect(): Promise<{ counters: Counters; usage?: Usage }> {
    // This connects to every endpoint, so that the number of sockets does not depend on the latest fault.
    await this.#store.status();
    return { counters: this.#store.counters, usage: this.#hasOwnProcess ? await measureUsage() : undefined };
  }

  close(): Promise<void> {
    return this.#store.close();
  }

  #call(request: Request): Promise<Entry<Value>> {
    const { op, key, value, expect, validate, cached } = request;
    const store = this.#store, id = idOf(this.#round, key!);
    const condition = expect && (expect.etag ? { etag: expect.etag } : { revision: String(expect.revision) });
    const hint = request.hint &&
      { id, data: request.hint.value, etag: request.hint.etag!, revision: String(request.hint.revision) };
    switch (op) {
      case "create":
        return store.create(id, value!);
      case "save":
        return store.save(id, value!, condition);
      case "update":
        return store.update(id, ({ tag }) => ({ ...value, parent: tag }), { hint });
      case "increment":
        return store.update(id, ({ count }) => ({ count: count! + 1 }), { initial: { count: 0 }, hint });
      case "delete":
        return store.delete(id, { ...condition, hint, validate: validate ? () => true : undefined });
      default:
        // A cache has a path of its own for a read without options.
        if (cached) return this.#cache!.get(id, request.minRevision ? readOptions(request) : undefined);
        return store.get(id, readOptions(request));
    }
  }

  async #list(request: Request, pages: NonNullable<Outcome["pages"]>): Promise<void> {
    const source = request.cached ? this.#cache! : this.#store;
    const query = this.#queryOf(request.view!);
    let token: string | undefined;
    do {
      const page = await source.query(query, { ...readOptions(request), limit: request.limit, continue: token });
      pages.push({ revision: Number(page.revision), items: page.items.map(seen), remaining: page.remaining });
      token = page.continue;
    } while (token);
  }

  #queryOf({ color }: View): Query {
    return { rootScope: scopeOf(this.#round), filters: color === undefined ? [] : [{ field: "color", value: color }] };
  }
}

function readOptions({ consistency, minRevision }: Request) {
  return { consistency, minRevision: minRevision?.toString() };
}

function seen({ id, revision, data, etag }: Entry<Value>): Seen {
  return { key: parseId(id).key, revision: Number(revision), value: data, etag };
}

function failureOf(error: unknown): Failure {
  if (error instanceof StoreError) return { error: error.code, message: error.message };
  return { error: "untyped", message: (error as Error)?.stack ?? String(error) };
}
