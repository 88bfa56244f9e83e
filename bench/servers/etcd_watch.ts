import type { Etcd3 } from "etcd3";
import type { Store } from "../../mod.ts";
import { parseId } from "../../src/resource/id.ts";
import { idOf } from "../data.ts";
import { heldMemory, memoryAtRest, type Race } from "./measure.ts";

const WRITES = 40_000, CALLERS = 128;

/** Writes that a watch has yet to see. */
export interface Backlog {
  readonly plane: string;
  readonly after: string;
  readonly writes: number;
}

/** Makes small writes to `keys` entries in turn. With fewer keys than writes, most events have a previous value. */
export async function writeBacklog(store: Store, plane: string, keys = Infinity, writes = WRITES): Promise<Backlog> {
  const after = (await store.query(queryOf(plane))).revision;
  let next = 0;
  await Promise.all(Array.from({ length: CALLERS }, async () => {
    for (let n; (n = next++) < writes;) await store.save(idOf(plane, n % keys), { n });
  }));
  return { plane, after, writes };
}

/** A watch that catches up, beside npm:etcd3's, which parses each value and asks for no previous one. */
export function backlogRace(work: string, store: Store, etcd: Etcd3, backlog: Backlog): Race {
  const { plane, after, writes } = backlog, { key } = parseId(idOf(plane, 0));
  const prefix = key.slice(0, key.indexOf(`/${plane}/`) + plane.length + 2);
  async function theirs() {
    const watcher = etcd.watch().prefix(prefix).startRevision(`${Number(after) + 1}`).watcher();
    await new Promise<void>((resolve, reject) => {
      let seen = 0;
      watcher.on("error", reject).on(
        "put",
        ({ value }) => JSON.parse(value.toString()) && ++seen === writes && resolve(),
      );
    });
    await watcher.cancel();
  }
  const ours = () => catchUp(store, backlog);
  return { work, peer: "npm:etcd3", target: 1, ours, theirs, oursPerCall: writes, theirsPerCall: writes };
}

/** The most memory that catching up holds, in MiB. Collecting the garbage so often also makes the reader a slow one. */
export async function backlogMemory(store: Store, backlog: Backlog): Promise<number> {
  const rest = await memoryAtRest(store);
  let peak = 0;
  await catchUp(store, backlog, (seen) => seen % 4000 === 0 && (peak = Math.max(peak, heldMemory())));
  return peak - Math.min(rest, await memoryAtRest(store));
}

async function catchUp(store: Store, { plane, after, writes }: Backlog, onEvent?: (seen: number) => unknown) {
  let seen = 0;
  for await (const { type } of store.watch(queryOf(plane), { after })) {
    if (type === "bookmark") continue;
    if (++seen === writes) return;
    onEvent?.(seen);
  }
}

function queryOf(plane: string) {
  return { rootScope: `/planes/radius/${plane}`, scopeRecursive: true };
}
