// What a store should do, written from its documentation alone. It is told revisions and ETags, and checks them.
import { assert } from "@std/assert";
import type { Entry } from "../../mod.ts";

export type Data = { n: number };
export type Item = Entry<Data>;
export type Refusal = "not_found" | "already_exists" | "conflict" | "invalid";

/** One group or both, with or without a filter; or one slot. */
export interface View {
  group?: string;
  n?: number;
  slot?: string;
}

/** The state after one call, keyed by `group/name`. */
export interface Snapshot {
  revision: string;
  items: Map<string, Item>;
}

export interface Sighting {
  type: string;
  id: string;
  data: Data;
  /** Unknown for what `deleteAll` removed, which may take several revisions. */
  revision?: string;
}

export function shows({ group, n, slot: only }: View, slot: string, item: Item | undefined): item is Item {
  if (!item || (only !== undefined && only !== slot)) return false;
  return (group === undefined || slot.split("/")[0] === group) && (n === undefined || item.data.n === n);
}

export class Model {
  readonly history: (Snapshot & { bulk?: boolean })[];
  readonly expiring = new Set<string>();
  /** Every version that each slot has had, for stale preconditions and hints. */
  readonly versions = new Map<string, Item[]>();

  constructor(revision: string) {
    this.history = [{ revision, items: new Map() }];
  }

  get now(): Snapshot {
    return this.history.at(-1)!;
  }

  list(view: View, { items }: Snapshot = this.now): Item[] {
    return [...items].filter(([slot, item]) => shows(view, slot, item)).map(([, item]) => item);
  }

  holds(slot: string, wanted: { etag?: string; revision?: string }): boolean {
    const item = this.now.items.get(slot);
    return (wanted.etag === undefined || wanted.etag === item?.etag) &&
      (wanted.revision === undefined || wanted.revision === item?.revision);
  }

  put(slot: string, item: Item, expires: boolean) {
    this.commit(new Map([[slot, { item, expires }]]), item.revision);
  }

  /** Changes some slots in one revision. One that is given nothing is deleted. */
  commit(writes: Map<string, { item: Item; expires: boolean } | undefined>, revision: string) {
    const items = this.#advance(revision);
    for (const [slot, write] of writes) {
      if (write?.expires) this.expiring.add(slot);
      else this.expiring.delete(slot);
      if (!write) {
        items.delete(slot);
        continue;
      }
      const versions = this.versions.get(slot) ?? [];
      assert(versions.every(({ etag }) => etag !== write.item.etag), "An ETag came round again");
      this.versions.set(slot, [...versions, write.item]);
      items.set(slot, write.item);
    }
  }

  remove(view: View, revision: string) {
    const items = this.#advance(revision, view.slot === undefined);
    for (const [slot, item] of items) {
      if (!shows(view, slot, item)) continue;
      items.delete(slot);
      this.expiring.delete(slot);
    }
  }

  /** What a watch sees after a snapshot: one list for each call, in which the order is free. */
  sightings(view: View, from: number): Sighting[][] {
    return this.history.slice(from + 1).map(({ items, revision, bulk }, i) => {
      const earlier = this.history[from + i].items;
      return [...new Set([...earlier.keys(), ...items.keys()])].flatMap((slot): Sighting[] => {
        const before = earlier.get(slot), after = items.get(slot);
        if (before === after) return [];
        const wasShown = shows(view, slot, before);
        if (shows(view, slot, after)) {
          return [{ type: wasShown ? "modified" : "added", id: after.id, data: after.data, revision }];
        }
        return wasShown ? [{ type: "deleted", id: before.id, data: before.data, ...!bulk && { revision } }] : [];
      });
    });
  }

  #advance(revision: string, bulk = false) {
    assert(BigInt(revision) > BigInt(this.now.revision), `Revision ${revision} came after ${this.now.revision}`);
    this.history.push({ revision, items: new Map(this.now.items), bulk });
    return this.now.items;
  }
}
