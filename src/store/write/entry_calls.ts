import type * as Options from "../api/call_options.ts";
import { isOn, notFound, wantsTtl, withTtl } from "../api/checks.ts";
import type { DeletedEntry, Entry } from "../api/entry.ts";
import { deletedEntry } from "../layout/layout.ts";
import { View } from "../read/view.ts";
import type { CollectionContext } from "../session/context.ts";
import type { Call } from "../session/session.ts";
import { DeleteTarget } from "./delete.ts";
import { awaitCallback } from "./read_modify_write.ts";
import { create, save } from "./save.ts";
import { update } from "./update.ts";

/** The work on subtrees, which a store and a transaction each do in their own way. */
export interface SubtreeCalls<T> {
  count(call: Call, view: View<T>): Promise<number>;
  cascade(call: Call, root: DeleteTarget<T>): Promise<DeletedEntry<T>>;
}

/** The calls on single entries, which are the same in a store and in a transaction. */
export class EntryCalls<T> {
  readonly #context: CollectionContext<T>;
  readonly #subtrees: SubtreeCalls<T>;

  constructor(context: CollectionContext<T>, subtrees: SubtreeCalls<T>) {
    this.#context = context;
    this.#subtrees = subtrees;
  }

  get(id: string, options: Options.GetOptions = {}): Promise<Entry<T>> {
    return this.#context.storage.run("get", options, (call) => this.#read(call, id, options, throwNotFound));
  }

  find(id: string, options: Options.GetOptions = {}): Promise<Entry<T> | undefined> {
    return this.#context.storage.run("find", options, (call) => this.#read(call, id, options, () => undefined));
  }

  create(id: string, data: T, options: Options.CreateOptions = {}): Promise<Entry<T>> {
    return this.#context.storage.run("create", options, (call) => this.#write(create, call, id, data, options));
  }

  save(id: string, data: T, options: Options.SaveOptions = {}): Promise<Entry<T>> {
    return this.#context.storage.run("save", options, (call) => this.#write(save, call, id, data, options));
  }

  update(id: string, updater: Options.Updater<T>, options: Options.UpdateOptions<T> = {}): Promise<Entry<T>> {
    return this.#context.storage.run("update", options, (call) => update(this.#context, call, id, updater, options));
  }

  delete(id: string, options: Options.DeleteOptions<T> = {}): Promise<DeletedEntry<T>> {
    return this.#context.storage.run("delete", options, (call) => {
      const target = new DeleteTarget(this.#context, id, options), cascades = isOn("cascade", options.cascade);
      if (isOn("dryRun", options.dryRun)) return this.#dryRun(call, target, cascades);
      return cascades ? this.#subtrees.cascade(call, target) : target.delete(call);
    });
  }

  async #read<M>(
    call: Call,
    id: string,
    options: Options.GetOptions,
    ifMissing: (id: string) => M,
  ): Promise<Entry<T> | M> {
    const { storage, layout } = this.#context;
    const { key } = layout.locate(id), needsTtl = wantsTtl(options);
    const { record, ttl } = await storage.get(call, needsTtl ? { key, withTtl: true } : { key });
    return record ? withTtl(layout.decode(record), needsTtl ? ttl : undefined) : ifMissing(id);
  }

  /** Passes data through the schema, if there is one. Only an asynchronous one delays the write. */
  #write(write: typeof save, call: Call, id: string, data: T, options: Options.SaveOptions): Promise<Entry<T>> {
    const context = this.#context, { layout } = context;
    if (!layout.parse) return write(context, call, id, data, options);
    layout.locate(id); // A wrong id explains more than the issues that follow from it.
    const parsed = layout.parse(data);
    if (!(parsed instanceof Promise)) return write(context, call, id, parsed, options);
    // Taken now, so that the caller may go on to change its object.
    const { ttl, apiVersion, contentType, etag, revision } = options;
    return awaitCallback(context, call, parsed)
      .then((output) => write(context, call, id, output, { ttl, apiVersion, contentType, etag, revision }));
  }

  async #dryRun(call: Call, target: DeleteTarget<T>, cascades: boolean): Promise<DeletedEntry<T>> {
    const { layout } = this.#context;
    const record = await target.read(call);
    const beneath = cascades ? await this.#subtrees.count(call, View.beneath(layout, target.address)) : 0;
    return { ...deletedEntry(layout, record, record.revision), count: beneath + 1 };
  }
}

function throwNotFound(id: string): never {
  throw notFound(id);
}
