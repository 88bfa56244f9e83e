import type { Etcd3 } from "etcd3";
import { ClosedError, type Store } from "../../mod.ts";
import { type Data, dataOf, idOf } from "../data.ts";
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
  const { plane, after, writes } = backlog;
  async function theirs() {
    const watcher = etcd.watch().prefix(prefixOf(plane)).startRevision(`${Number(after) + 1}`).watcher();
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
  return { work, peer: "npm:etcd3", ours, theirs, oursPerCall: writes, theirsPerCall: writes };
}

/** From sending a write to its event, on a watch that is up to date. One writer serves both sides. */
export async function raceDelivery(
  writer: Store<Data>,
  store: Store,
  etcd: Etcd3,
  run: (races: Race[]) => Promise<void>,
): Promise<void> {
  const awaited = new Map<string, () => void>();
  const onEvent = (id: string) => (awaited.get(id)!(), awaited.delete(id));
  const watcher = await etcd.watch().prefix(prefixOf("theirs")).create();
  watcher.on("put", ({ value }) => onEvent(JSON.parse(value.toString()).ID));
  const events = store.watch(queryOf("ours"));
  await events.next();
  (async () => {
    for await (const event of events) if (event.type !== "bookmark") onEvent(event.entry.id);
  })().catch((error) => error instanceof ClosedError || Promise.reject(error));

  let writes = 0;
  const deliver = (plane: string) => (n = writes++ % 2048, id = idOf(plane, n)) =>
    Promise.all([new Promise<void>((resolve) => awaited.set(id, resolve)), writer.save(id, dataOf(n))]);
  const sides = { peer: "npm:etcd3", ours: deliver("ours"), theirs: deliver("theirs") };
  await run([
    { work: "from a write to its event, 1 writer", ...sides },
    { work: "from a write to its event, 64 writers", callers: 64, ...sides },
  ]);
  // Left open, it would go on reconnecting after its client is closed, and keep the process alive.
  await watcher.cancel();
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

function prefixOf(plane: string): string {
  return `resource|/planes/radius/${plane}/`;
}
