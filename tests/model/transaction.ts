// The calls of a transaction, twice: on a real `tx`, and on a copy of the model's state.
import { assertEquals } from "@std/assert";
import type { TransactionCollection } from "../../mod.ts";
import { byId } from "../../src/testing/conformance/assertions.ts";
import { type Data, type Item, shows, type Snapshot, type View } from "./model.ts";
import type { Action } from "./steps.ts";

/** How a trial spells slots and views. */
export interface Names {
  id(slot: string): string;
  query(view: View): object;
}

export interface Prediction {
  /** One for each action: what it gives, or its error's code. */
  answers: unknown[];
  /** What each slot that it changes comes to hold. A deleted one holds nothing. */
  writes: Map<string, { item: Item; expires: boolean } | undefined>;
}

/** Makes the calls one by one. `written` gets the entry that each slot's last write returned. */
export async function perform(
  tx: TransactionCollection<Data, object>,
  actions: Action[],
  names: Names,
  written: Map<string, Item>,
): Promise<unknown[]> {
  const call = async (action: Action) => {
    if (action.call === "count") return await tx.count(names.query(action.view));
    if (action.call === "query") {
      const items: Item[] = [];
      let token: string | undefined;
      do {
        const page = await tx.query(names.query(action.view), { limit: action.limit, continue: token });
        items.push(...page.items);
        token = page.continue;
      } while (token);
      return byId(items).map(contentOf);
    }
    const { slot, n, ttl } = action, id = names.id(slot);
    if (action.call === "get" || action.call === "delete") return contentOf(await tx[action.call](id));
    const entry = await (action.call === "update" ? tx.update(id, () => ({ n })) : tx[action.call](id, { n }, { ttl }));
    written.set(slot, entry);
    return contentOf(entry);
  };
  const answers = [];
  for (const action of actions) answers.push(await call(action).catch((error) => error.code ?? error));
  return answers;
}

/** What the calls give and change, if nothing else runs. */
export function predict(start: Snapshot, expiring: Set<string>, actions: Action[], names: Names): Prediction {
  const items = new Map(start.items), writes: Prediction["writes"] = new Map();
  const answers = actions.map((action) => {
    if ("view" in action) {
      const listed = [...items].filter(([slot, item]) => shows(action.view, slot, item)).map(([, item]) => item);
      return action.call === "count" ? listed.length : byId(listed).map(contentOf);
    }
    const { call, slot, n, ttl } = action, current = items.get(slot);
    if (call === "create" && current) return "already_exists";
    if (call !== "create" && call !== "save" && !current) return "not_found";
    if (call === "get" || (call === "update" && n === current!.data.n)) return contentOf(current!);
    if (call === "delete") {
      items.delete(slot);
      if (start.items.has(slot)) writes.set(slot, undefined);
      else writes.delete(slot);
      return contentOf(current!);
    }
    const item = { id: names.id(slot), data: { n } } as Item;
    const expires = call === "update" ? writes.get(slot)?.expires ?? expiring.has(slot) : Boolean(ttl);
    items.set(slot, item);
    writes.set(slot, { item, expires });
    return contentOf(item);
  });
  return { answers, writes };
}

export function isWrite({ call }: Action): boolean {
  return !["get", "query", "count"].includes(call);
}

/** Whether a backend that changes one object at a time must refuse it. */
export function spansObjects(actions: Action[], { writes }: Prediction): boolean {
  const [only] = writes.keys();
  return writes.size > 0 && actions.some((action) => !("slot" in action) || action.slot !== only);
}

/** The entries that a committed transaction leaves, after checking that each was given the commit's revision. */
export function committed({ writes }: Prediction, written: Map<string, Item>, revision: string): Prediction["writes"] {
  for (const [slot, write] of writes) {
    if (!write) continue;
    write.item = { ...write.item, revision, etag: written.get(slot)!.etag };
    assertEquals(written.get(slot), write.item);
  }
  return writes;
}

function contentOf({ id, data }: Item) {
  return { id, data };
}
