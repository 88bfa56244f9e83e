import type { Etcd3 } from "etcd3";
import { openStore, type Store } from "../../mod.ts";
import { cycle, type Data, dataOf, idOf } from "../data.ts";
import { expect, type Race } from "./measure.ts";

const ENTRIES = 2048, HOT_UPDATES = 1000, HOT_STORES = 4, ONE_BY_ONE = 100;
/** npm:etcd3 has no value for its enum. With its default isolation, these transactions conflict even when alone. */
const SERIALIZABLE = 1;

type Counted = Data & { n?: number };

const increment = (data: Counted): Counted => ({ ...data, n: (data.n ?? 0) + 1 });

/** Transactions that read two entries and write both. No two callers share an entry. */
export async function transactionRaces(store: Store<Counted>, etcd: Etcd3): Promise<Race[]> {
  const ids = Array.from({ length: ENTRIES }, (_, n) => idOf("pairs", n));
  await Promise.all(ids.flatMap((id, n) => [store.save(id, dataOf(n)), etcd.put(id).value(JSON.stringify(dataOf(n)))]));
  const next = cycle(ids);
  const sides = {
    peer: "npm:etcd3's `stm`",
    ours: (pair = [next(), next()]) => store.transact((tx) => Promise.all(pair.map((id) => tx.update(id, increment)))),
    theirs: (pair = [next(), next()]) =>
      etcd.stm({ isolation: SERIALIZABLE }).transact(async (tx) => {
        const values = await Promise.all(pair.map((key) => tx.get(key).json()));
        await Promise.all(pair.map((key, i) => tx.put(key).value(JSON.stringify(increment(values[i] as Counted)))));
      }),
  };
  return [
    { work: "two-key transaction, 1 caller", ...sides },
    { work: "two-key transaction, 64 callers", callers: 64, ...sides },
  ];
}

/** Many updates of one key at once. Every one must succeed, with the default time limit. */
export function hotKeyRace(store: Store<Counted>, url: string): Race {
  const id = idOf("hot", 0), options = { initial: dataOf(0) };
  async function ours() {
    const stores = await Promise.all(Array.from({ length: HOT_STORES }, () => openStore<Counted>(url)));
    await store.save(id, options.initial);
    await Promise.all(Array.from({ length: HOT_UPDATES }, (_, n) => stores[n % HOT_STORES].update(id, increment)));
    expect((await store.get(id)).data.n!, HOT_UPDATES);
    await Promise.all(stores.map((one) => one.close()));
  }
  async function theirs() {
    for (let n = 0; n < ONE_BY_ONE; n++) await store.update(id, increment, options);
  }
  const work = "1,000 updates of one key at once, from four stores";
  return { work, peer: "our updates one by one", ours, theirs, oursPerCall: HOT_UPDATES, theirsPerCall: ONE_BY_ONE };
}

/** What receipts cost. */
export function receiptRaces(store: Store<Data>, without: Store<Data>): Race[] {
  const next = cycle(Array.from({ length: ENTRIES }, (_, n) => [idOf("receipts", n), dataOf(n)] as const));
  const sides = { peer: "`receipts: false`", ours: () => store.save(...next()), theirs: () => without.save(...next()) };
  return [{ work: "save, 1 caller", ...sides }, { work: "save, 64 callers", callers: 64, ...sides }];
}
