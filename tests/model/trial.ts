import { assert, assertEquals } from "@std/assert";
import type { Cache, Collection, Store } from "../../mod.ts";
import { byId } from "../../src/testing/conformance/assertions.ts";
import { WatchReader } from "../../src/testing/conformance/watch_reader.ts";
import { type Data, type Item, Model, type Refusal, shows, type View } from "./model.ts";
import { SLOTS, type Step, type StepOf, VALUES } from "./steps.ts";
import { committed, isWrite, perform, predict, spansObjects } from "./transaction.ts";

const PATIENCE_MS = 30_000;

export interface Traits {
  /** A transaction that writes takes one entry only, and the revision also moves with what others write. */
  isKubernetes?: boolean;
}

/** Gives the result of a call, after checking that it fails exactly when the model says so. */
async function outcome<R>(work: Promise<R>, refusal: Refusal | false | undefined): Promise<R | undefined> {
  if (!refusal) return await work;
  assertEquals(await work.then(() => "success", (error) => error.code ?? error), refusal);
}

/** One random sequence of calls, made through two clients and compared with the model call by call. */
export class Trial {
  readonly #unique = `m${crypto.randomUUID().slice(0, 13)}`;
  readonly #root = `/planes/radius/${this.#unique}`;
  readonly #stores: Store<Data>[];
  readonly #plain: boolean;
  readonly #traits: Traits;
  readonly #items: Collection<Data, object>[];
  readonly #caches: Cache<Data, object>[] = [];
  readonly #watches: { reader: WatchReader<Data>; view: View; from: number }[] = [];
  #model!: Model;
  #lastAppended = "";

  constructor(stores: Store<Data>[], plain: boolean, traits: Traits) {
    this.#traits = traits;
    this.#stores = stores;
    this.#plain = plain;
    this.#items = stores.map((store) => plain ? store.keyspace<Data>(this.#unique) : store);
  }

  async run(steps: Step[]) {
    this.#model = new Model((await this.#stores[0].keyspace("model").save("start", 0)).revision);
    try {
      for (const step of steps) {
        const { revision } = this.#stores[step.client];
        await this[step.call](step as never);
        assert(BigInt(this.#stores[step.client].revision) >= BigInt(revision), "The floor fell");
      }
      await this.#checkWatches();
    } finally {
      await Promise.all([
        ...this.#watches.map(({ reader }) => reader.close()),
        ...this.#caches.map((one) => one.close()),
      ]);
    }
  }

  async create({ client, slot, shout, n, ttl }: StepOf<"create">) {
    const id = this.#id(slot, shout);
    const refusal = this.#model.now.items.has(slot) && "already_exists";
    this.#wrote(slot, id, n, Boolean(ttl), await outcome(this.#items[client].create(id, { n }, { ttl }), refusal));
  }

  async save({ client, slot, shout, n, ttl, guard }: StepOf<"save">) {
    const id = this.#id(slot, shout), wanted = this.#precondition(slot, guard);
    const saving = this.#items[client].save(id, { n }, { ttl, ...wanted });
    this.#wrote(slot, id, n, Boolean(ttl), await outcome(saving, !this.#model.holds(slot, wanted) && "conflict"));
  }

  async update({ client, slot, shout, n, ttl, guard, hint, initial }: StepOf<"update">) {
    const id = this.#id(slot, shout), wanted = this.#precondition(slot, guard);
    const current = this.#model.now.items.get(slot), expired = this.#model.expiring.has(slot);
    const next = (old: number) => n ?? (old + 1) % VALUES.length;
    let sawTtl: boolean | undefined;
    const updating = this.#items[client].update(id, (data, meta) => {
      // Looking at the TTL makes a hint useless, so only some calls do.
      if (shout) sawTtl = meta.ttl !== undefined;
      return { n: next(data.n) };
    }, {
      ttl,
      ...wanted,
      hint: this.#version(slot, hint),
      initial: initial === undefined ? undefined : { n: initial },
    });

    const refusal = !this.#model.holds(slot, wanted) ? "conflict" : !current && initial === undefined && "not_found";
    const result = await outcome(updating, refusal);
    if (!result) return;
    if (shout) assertEquals(sawTtl, expired);
    const value = next(current?.data.n ?? initial!);
    const keepsTtl = ttl === undefined || (ttl === 0 && !expired);
    if (value === current?.data.n && keepsTtl) assertEquals(result, current);
    else this.#wrote(slot, id, value, keepsTtl ? expired : Boolean(ttl), result);
  }

  async delete({ client, slot, shout, guard, hint, onlyIf }: StepOf<"delete">) {
    const current = this.#model.now.items.get(slot), wanted = this.#precondition(slot, guard);
    const validate = onlyIf === undefined ? undefined : ({ data }: Item) => data.n === onlyIf;
    const options = { ...wanted, validate, hint: this.#version(slot, hint) };
    const refusal = !this.#model.holds(slot, wanted)
      ? "conflict"
      : !current
      ? "not_found"
      : validate?.(current) === false && "invalid";
    const result = await outcome(this.#items[client].delete(this.#id(slot, shout), options), refusal);
    if (!result) return;
    assertEquals([result.id, result.data], [current!.id, current!.data]);
    this.#model.remove({ slot }, result.revision);
  }

  async deleteAll({ client, view }: StepOf<"deleteAll">) {
    const { count, revision } = await this.#items[client].deleteAll(this.#query(view));
    assertEquals(count, this.#model.list(view).length);
    if (count > 0) this.#model.remove(view, revision);
  }

  async append({ client, n }: StepOf<"append">) {
    if (!this.#plain) return;
    const item = await this.#stores[client].keyspace<Data>(this.#unique).append("g", { n });
    assert(item.id > this.#lastAppended);
    this.#wrote(this.#lastAppended = item.id, item.id, n, false, item);
  }

  async transact({ client, shout, actions, rival, throws }: StepOf<"transact">) {
    const model = this.#model, store = this.#stores[client], { isKubernetes } = this.#traits;
    const names = { id: (slot: string) => this.#id(slot, shout), query: (view: View) => this.#query(view) };
    const written = new Map<string, Item>(), thrown = new Error("The function's own");
    const expect = () => predict(model.now, model.expiring, actions, names);
    const head = async () => (await this.#items[client].query(this.#query({}))).revision;
    const before = await head();
    let runs = 0, lastRun = expect();
    const ending = await store.transact(async (tx) => {
      lastRun = expect();
      const answers = await perform(this.#plain ? tx.keyspace<Data>(this.#unique) : tx, actions, names, written);
      // Kubernetes lists in an order of its own, so it may refuse to page through a transaction's writes.
      const mayRefuse = (i: number) => isKubernetes && "limit" in actions[i] && actions.slice(0, i).some(isWrite);
      lastRun.answers = lastRun.answers.map((one, i) =>
        answers[i] === "unsupported" && mayRefuse(i) ? answers[i] : one
      );
      assertEquals(answers, lastRun.answers);
      if (runs++ === 0 && rival) await this.#interfere(1 - client, rival);
      if (throws) throw thrown;
      return answers;
    }).catch((error: Error & { code?: string }) => error);

    assert(runs <= (rival ? 2 : 1), `It ran ${runs} times`);
    if (throws) assert(ending === thrown, String(ending));
    else if (isKubernetes && spansObjects(actions, lastRun)) {
      assertEquals("code" in ending && ending.code, "unsupported");
    } else if (ending instanceof Error) throw ending;
    else if (lastRun.writes.size === 0) assertEquals(ending.result, lastRun.answers);
    else {
      // Whether or not it ran again, it must be as if it had run after the rival.
      const serial = expect();
      assertEquals(ending.result, serial.answers);
      return model.commit(committed(serial, written, ending.revision), ending.revision);
    }
    if (!rival && !isKubernetes) assertEquals(await head(), before, "Something was written");
  }

  #interfere(client: number, { slot, n }: { slot: string; n?: number }) {
    const step = { client, slot, shout: false, guard: undefined };
    if (n !== undefined) return this.save({ ...step, call: "save", n, ttl: undefined });
    return this.delete({ ...step, call: "delete", hint: undefined, onlyIf: undefined });
  }

  async get({ client, slot, shout, consistency }: StepOf<"get">) {
    const id = this.#id(slot, shout), expected = this.#model.now.items.get(slot), options = this.#read(consistency);
    assertEquals(await this.#items[client].find(id, options), expected);
    assertEquals(await outcome(this.#items[client].get(id, options), !expected && "not_found"), expected);
  }

  async list({ client, view, consistency, at, limit }: StepOf<"list">) {
    const items = this.#items[client], query = this.#query(view);
    const snapshot = this.#model.history[this.#moment(at)], expected = byId(this.#model.list(view, snapshot));
    const options = { ...this.#read(consistency), at: at === undefined ? undefined : snapshot.revision };
    const listed: Item[] = [];
    let token: string | undefined;
    do {
      const page = await items.query(query, { ...options, limit, continue: token });
      assertEquals(page.items.length, Math.min(limit ?? Infinity, expected.length - listed.length));
      listed.push(...page.items);
      if (page.remaining !== undefined) assertEquals(page.remaining, expected.length - listed.length);
      token = page.continue;
      assertEquals(token !== undefined, listed.length < expected.length);
    } while (token);
    assertEquals(byId(listed), expected);
    assertEquals(await Array.fromAsync(items.scan(query, options)), listed);
    assertEquals(await items.count(query, options), expected.length);
  }

  async cache({ client, slot, shout, view }: StepOf<"cache">) {
    const cache = this.#caches[client] ??= this.#items[client].cache(this.#query({}), { indexes: ["n"] });
    const options = { minRevision: this.#model.now.revision };
    assertEquals(await cache.find(this.#id(slot, shout), options), this.#model.now.items.get(slot));
    assertEquals(byId((await cache.query(this.#query(view), options)).items), byId(this.#model.list(view)));
  }

  async watch(step: StepOf<"watch">) {
    const view: View = step.view, from = this.#moment(step.after);
    const target = view.slot === undefined ? this.#query(view) : this.#id(view.slot, step.shout);
    const after = step.after === undefined ? undefined : this.#model.history[from].revision;
    const reader = new WatchReader(this.#items[step.client].watch(target, { after }), PATIENCE_MS);
    this.#watches.push({ reader, view, from });
    if (after !== undefined) return;
    const { events } = await reader.untilBookmark();
    assertEquals(byId(events.map(({ entry }) => entry)), byId(this.#model.list(view)));
  }

  /** Ends with a write into each watch's view, so that an event too many cannot hide at the end. */
  async #checkWatches() {
    for (const { reader, view, from } of this.#watches) {
      const n = view.n ?? 0, slot = SLOTS.find((slot) => shows(view, slot, { data: { n } } as Item))!;
      const expected = () => this.#model.sightings(view, from);
      const seen = await reader.take(expected().flat().length);
      // The stream is open by now, so this event comes live.
      await Promise.all([
        reader.take(1).then((last) => seen.push(...last)),
        this.save({ call: "save", client: 0, shout: false, slot, n, ttl: undefined, guard: undefined }),
      ]);
      for (const together of expected()) {
        const actual = seen.splice(0, together.length).map(({ type, entry: { id, data, revision } }) => {
          return { type, id, data, ...together[0].revision && { revision } };
        });
        assertEquals(byId(actual), byId(together));
      }
    }
  }

  #wrote(slot: string, id: string, n: number, expires: boolean, result: Item | undefined) {
    if (!result) return;
    const item = { id, data: { n }, etag: result.etag, revision: result.revision };
    assertEquals(result, item);
    this.#model.put(slot, item, expires);
  }

  #version(slot: string, age: number | undefined) {
    return age === undefined ? undefined : this.#model.versions.get(slot)?.at(-1 - age);
  }

  #moment(age = 0) {
    return Math.max(0, this.#model.history.length - 1 - age);
  }

  #precondition(slot: string, guard: StepOf<"save">["guard"]): { etag?: string; revision?: string } {
    if (!guard) return {};
    const { etag = "0000000000000000", revision = "0" } = this.#version(slot, guard.age) ?? {};
    return guard.by === "etag" ? { etag } : { revision };
  }

  /** The other client may have written last, and only `minRevision` tells a serializable read of that. */
  #read(consistency: "linearizable" | "serializable") {
    return { consistency, minRevision: consistency === "serializable" ? this.#model.now.revision : undefined };
  }

  #id(slot: string, shout: boolean) {
    if (this.#plain) return slot;
    const [group, name] = (shout ? slot.toUpperCase() : slot).split("/");
    return `${this.#root}/resourceGroups/${group}/providers/Test.Model/things/${name}`;
  }

  #query({ group, n }: View) {
    const filters = n === undefined ? [] : [{ field: "n", value: n }];
    if (this.#plain) return { prefix: group, filters };
    const rootScope = group ? `${this.#root}/resourceGroups/${group}` : this.#root;
    return { rootScope, scopeRecursive: !group, filters };
  }
}
