import type * as Options from "../api/call_options.ts";
import { notFound } from "../api/checks.ts";
import type { Entry } from "../api/entry.ts";
import type { CollectionContext } from "../session/context.ts";
import type { Call } from "../session/session.ts";
import { deleteOne } from "./delete.ts";
import { create, save } from "./save.ts";
import { update } from "./update.ts";

/** The calls on single entries, which are the same in a store and in a transaction. */
export class EntryCalls<T> {
  readonly #context: CollectionContext<T>;

  constructor(context: CollectionContext<T>) {
    this.#context = context;
  }

  get(id: string, options: Options.ReadOptions = {}): Promise<Entry<T>> {
    return this.#context.storage.run("get", options, async (call) => {
      const entry = await this.#read(call, id);
      if (!entry) throw notFound(id);
      return entry;
    });
  }

  find(id: string, options: Options.ReadOptions = {}): Promise<Entry<T> | undefined> {
    return this.#context.storage.run("find", options, (call) => this.#read(call, id));
  }

  create(id: string, data: T, options: Options.CreateOptions = {}): Promise<Entry<T>> {
    return this.#context.storage.run("create", options, (call) => create(this.#context, call, id, data, options));
  }

  save(id: string, data: T, options: Options.SaveOptions = {}): Promise<Entry<T>> {
    return this.#context.storage.run("save", options, (call) => save(this.#context, call, id, data, options));
  }

  update(id: string, updater: Options.Updater<T>, options: Options.UpdateOptions<T> = {}): Promise<Entry<T>> {
    return this.#context.storage.run("update", options, (call) => update(this.#context, call, id, updater, options));
  }

  delete(id: string, options: Options.DeleteOptions<T> = {}): Promise<Entry<T>> {
    return this.#context.storage.run("delete", options, (call) => deleteOne(this.#context, call, id, options));
  }

  async #read(call: Call, id: string): Promise<Entry<T> | undefined> {
    const { storage, layout } = this.#context;
    const { record } = await storage.get(call, { key: layout.locate(id).key });
    return record && layout.decode(record);
  }
}
