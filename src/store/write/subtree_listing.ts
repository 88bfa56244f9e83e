import type { Revision } from "../../../ordering/revision.ts";
import type { DeleteSelectedReply, RangeCondition, StoredRecord, ValueCondition } from "../../backend.ts";
import { valueStartsWith } from "../../record.ts";
import { isInRange, type KeyRange, partsOf, selectKey, selectRange } from "../../resource/selection.ts";
import { compareKeys } from "../../resource/text.ts";
import type { Subtree } from "../layout/layout.ts";
import { pages, restartOnCompaction } from "../read/pages.ts";
import type { Call } from "../session/session.ts";
import type { BackendStorage } from "./backend_storage.ts";
import { unchanged } from "./read_modify_write.ts";

/** The keys beneath an entry at one revision, for a backend that cannot find them as it deletes them. */
export class SubtreeListing {
  #revision: Revision = "0";
  #keys: string[] = [];
  /** Present if the children can go as one range, however many they are and however fast they come. */
  #children: ValueCondition | undefined;

  private constructor(
    private readonly storage: BackendStorage,
    private readonly call: Call,
    private readonly subtree: Subtree,
  ) {}

  static read(storage: BackendStorage, call: Call, subtree: Subtree): Promise<SubtreeListing> {
    return restartOnCompaction(undefined, () => new SubtreeListing(storage, call, subtree).#read());
  }

  /** Deletes the keys and their root in one revision. If `isGuarded`, only if no key can have joined them since. */
  async deleteWith(root: StoredRecord, isGuarded: boolean): Promise<DeleteSelectedReply> {
    const { storage, call } = this, children = this.#children;
    const conditions = [{ key: root.key, expect: unchanged(root) }, ...isGuarded ? this.#guards() : []];
    const keys = [...this.#keys, root.key];
    if (storage.session.supports("deleteSelected")) {
      const selections = keys.map(selectKey);
      return await storage.deleteSelected(call, {
        conditions: children ? [...conditions, children] : conditions,
        selections: children ? [selectRange(children.range), ...selections] : selections,
      });
    }
    const reply = await storage.commit(call, {
      conditions: [...conditions, ...this.#keys.map((key) => ({ key, expect: {} }))],
      writes: keys.map((key) => ({ type: "delete", key })),
    });
    return { ...reply, count: keys.length };
  }

  async #read(): Promise<this> {
    const { storage: { session }, call, subtree: { selection, children } } = this;
    for await (const { records, revision } of pages(session, call, { selection, keysOnly: true })) {
      this.#revision = revision;
      for (const { key } of records) this.#keys.push(key);
    }
    if (!children || !session.supports("deleteSelected")) return this;
    const others = this.#keys.filter((key) => !isInRange(key, children.range));
    if (others.length < this.#keys.length && await this.#holds(children)) {
      this.#keys = others;
      this.#children = children;
    }
    return this;
  }

  async #holds({ range, valuePrefix }: ValueCondition): Promise<boolean> {
    const listing = { selection: selectRange(range), at: this.#revision };
    for await (const { records } of pages(this.storage.session, this.call, listing)) {
      if (!records.every(({ value }) => valueStartsWith(value, valuePrefix))) return false;
    }
    return true;
  }

  /** That nothing has been written where a key would be missed. */
  #guards(): RangeCondition[] {
    const children = this.#children?.range;
    return partsOf(this.subtree.selection)
      .flatMap(({ start, end }): KeyRange[] =>
        children ? [{ start, end: children.start }, { start: children.end, end }] : [{ start, end }]
      )
      .filter(({ start, end }) => compareKeys(start, end) < 0)
      .map((range) => ({ range, revision: this.#revision }));
  }
}
