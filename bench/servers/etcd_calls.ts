import type { Etcd3 } from "etcd3";
import type { Store } from "../../mod.ts";
import { OrderingGuard } from "../../ordering/mod.ts";
import { locateId } from "../../src/resource/id.ts";
import { cycle, type Data, dataOf, idOf } from "../data.ts";
import type { Race } from "./measure.ts";

const ENTRIES = 2048;
const BURST = 1000;

/** Single calls beside npm:etcd3 as it comes. The peer has its keys ready-made, and stores bare JSON. */
export async function callRaces(store: Store<Data>, etcd: Etcd3): Promise<Race[]> {
  const entries = await Promise.all(Array.from({ length: ENTRIES }, async (_, n) => {
    const id = idOf("calls", n), key = `peer/${locateId(id).key}`, data = dataOf(n);
    await Promise.all([store.save(id, data), etcd.put(key).value(JSON.stringify(data))]);
    return { id, key, data };
  }));
  const next = cycle(entries);
  const peer = "npm:etcd3";
  const remoteGet = () => store.get(next().id);
  const get = { ours: remoteGet, theirs: () => etcd.get(next().key).json() };
  const save = {
    ours: (entry = next()) => store.save(entry.id, entry.data),
    theirs: (entry = next()) => etcd.put(entry.key).value(JSON.stringify(entry.data)).exec(),
  };

  // Each caller takes an entry that no other holds, so that every condition is met.
  const versioned = await Promise.all(entries.map(async ({ id, key, data }) => {
    const { etag } = await store.save(id + "-if", data);
    const { header } = await etcd.put(key + "if").value(JSON.stringify(data));
    return { id: id + "-if", key: key + "if", data, etag, revision: header.revision };
  }));
  const exclusively = (use: (entry: typeof versioned[number]) => Promise<void>) => async () => {
    const entry = versioned.shift()!;
    await use(entry);
    versioned.push(entry);
  };
  const conditionalSave = {
    ours: exclusively(async (entry) =>
      void (entry.etag = (await store.save(entry.id, entry.data, { etag: entry.etag })).etag)
    ),
    theirs: exclusively(async (entry) => {
      const put = etcd.put(entry.key).value(JSON.stringify(entry.data));
      const { succeeded, header } = await etcd.if(entry.key, "Mod", "==", entry.revision).then(put).commit();
      if (!succeeded) throw new Error("The peer's condition failed");
      entry.revision = header.revision;
    }),
  };

  let cache: ReturnType<typeof store.cache> | undefined;
  const cachedGets = async () => {
    cache ??= store.cache({ rootScope: "/planes/radius/calls", scopeRecursive: true });
    for (let i = 0; i < BURST; i++) await cache.get(next().id);
  };

  const guard = new OrderingGuard([{ name: "a" }, { name: "b" }]);
  const reply = Promise.resolve({ revision: "123456" });
  const guardedNothings = async () => {
    for (let i = 0; i < BURST; i++) await guard.read(() => reply);
  };

  return [
    { work: "get, 1 caller", peer, ...get },
    { work: "save, 1 caller", peer, ...save },
    { work: "get, 64 callers", peer, callers: 64, ...get },
    { work: "save, 64 callers", peer, callers: 64, ...save },
    { work: "conditional save, 64 callers", peer, callers: 64, ...conditionalSave },
    {
      work: "ordering guard alone",
      peer: "a remote get",
      ours: guardedNothings,
      oursPerCall: BURST,
      theirs: remoteGet,
    },
    { work: "cache.get", peer: "a remote get", ours: cachedGets, oursPerCall: BURST, theirs: remoteGet },
  ];
}
