import { InvalidError } from "../../errors.ts";
import { meets } from "../../record.ts";
import type { UpdateMeta, UpdateOptions, Updater } from "../api/call_options.ts";
import { checkFunction, checkPreconditions, checkTtl, conflict, notFound, wholeSeconds } from "../api/checks.ts";
import type { Entry } from "../api/entry.ts";
import type { EntryMetadata } from "../layout/layout.ts";
import type { CollectionContext } from "../session/context.ts";
import type { Call } from "../session/session.ts";
import { awaitCallback, type BaseVersion, readModifyWrite, unchanged } from "./read_modify_write.ts";
import { savedEntry } from "./save.ts";

export async function update<T>(
  context: CollectionContext<T>,
  call: Call,
  name: string,
  updater: Updater<T>,
  options: UpdateOptions<T>,
): Promise<Entry<T>> {
  const { layout } = context;
  const address = layout.locate(name);
  const { id, key } = address;
  const precondition = checkPreconditions(options);
  checkFunction("The updater", updater);
  // Taken now, so that the caller may go on to change its objects.
  const wanted = { ttl: options.ttl, apiVersion: options.apiVersion, contentType: options.contentType };
  checkTtl(wanted.ttl);
  const initial = options.initial === undefined ? undefined : layout.draft(id, options.initial, {});

  return await readModifyWrite(context, call, address, options.hint, async (base) => {
    const { record } = base;
    if (!meets(record, precondition)) throw conflict(id, record !== undefined);
    if (!record && !initial) throw notFound(id);
    // Decoded for each try, since the updater may modify it.
    const current = layout.decode(record ?? { key, value: initial!.value, revision: "0" }, true);

    const meta = new UpdaterMeta(base, wanted.ttl);
    const returned = await awaitCallback(context, call, updater(current.data, meta));
    if (returned === undefined) throw new InvalidError("The updater returned undefined; it must return the new data");
    const data = layout.parse ? await awaitCallback(context, call, layout.parse(returned)) : returned;
    const { apiVersion = current.apiVersion, contentType = current.contentType } = wanted;
    const draft = layout.draft(id, data, { apiVersion, contentType });
    if (draft.basedOn !== undefined && draft.basedOn !== record?.revision) throw conflict(id, record !== undefined);

    const ttl = meta.ttlToWrite();
    if (record && ttl === "keep" && sameMetadata(current, { apiVersion, contentType }) && draft.isIn(record)) {
      return { entry: layout.decode(record) };
    }
    return {
      write: { type: "put", key, value: draft.value, expect: record ? unchanged(record) : "absent", ttl },
      draft,
      report: (reply) => savedEntry(draft, reply),
    };
  });
}

function sameMetadata(a: EntryMetadata, b: EntryMetadata): boolean {
  return (a.apiVersion ?? "") === (b.apiVersion ?? "") && (a.contentType ?? "") === (b.contentType ?? "");
}

class UpdaterMeta implements UpdateMeta {
  readonly revision: string;
  readonly #base: BaseVersion;
  /** The TTL asked for, where 0 is none; `undefined` while nobody has asked. */
  #wanted: number | undefined;
  #wasRead = false;
  #wasAssigned = false;

  constructor(base: BaseVersion, wanted: number | undefined) {
    this.revision = base.record?.revision ?? "0";
    this.#base = base;
    this.#wanted = wanted;
  }

  get ttl(): number | undefined {
    if (this.#wasAssigned) return this.#wanted || undefined;
    this.#wasRead = true;
    return this.#base.ttl === undefined ? undefined : wholeSeconds(this.#base.ttl);
  }

  set ttl(seconds: number | undefined) {
    this.#wanted = checkTtl(seconds) ?? 0;
    this.#wasAssigned = true;
  }

  ttlToWrite(): number | "keep" | undefined {
    const { record, hinted } = this.#base;
    if (hinted && (this.#wasRead || this.#wanted === 0)) {
      throw new Error("A hint does not tell the TTL; read the entry");
    }
    if (this.#wanted) return this.#wanted;
    return record && (this.#wanted === undefined || !record.expires) ? "keep" : undefined;
  }
}
