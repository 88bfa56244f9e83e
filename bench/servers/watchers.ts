// Ten thousand watches on one store: opening them, resuming them, writing beside them, and readers that stop.
import { openStore, type Store, type WatchEvent } from "../../mod.ts";
import { startEtcd, startPostgres } from "../../src/testing/mod.ts";
import { heldMemory, memoryAtRest, race } from "./measure.ts";

type Watch = AsyncIterator<WatchEvent>;

const WATCHES = 10_000;
const WRITES_BACK = 5000;
const STALLED = 1000;
const PADDING = "x".repeat(1000);

const tenant = (n: number) => `/planes/ci/main/tenants/t${n}`;
const job = (n: number) => `${tenant(n)}/providers/Ci/jobs/build`;
const pause = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms));

/** A table with a row for each backend. */
export async function watchersTable(): Promise<string> {
  const rows = [
    "| Backend | Opened at once | Resumed at once | A write, beside 10 watches | 1,000 stalled readers | Longest stall |",
    "| --- | --- | --- | --- | --- | --- |",
  ];
  const folder = await Deno.makeTempDir();
  rows.push(await rowFor("SQLite", (name) => `sqlite:${folder}/${name}.db`));
  await Deno.remove(folder, { recursive: true });
  {
    await using postgres = await startPostgres();
    rows.push(
      await rowFor("Postgres", (name) => `${postgres.url}${postgres.url.includes("?") ? "&" : "?"}schema=${name}`),
    );
  }
  await using etcd = await startEtcd();
  rows.push(await rowFor("etcd", (name) => `${etcd.url}?prefix=${name}/`));
  return rows.join("\n");
}

async function rowFor(backend: string, urlOf: (name: string) => string): Promise<string> {
  const stalls = new StallMeter();
  const opened = await withLock(urlOf("opened"), (store) => openAtOnce(store, stalls));
  const resumed = await withLock(urlOf("resumed"), (store) => resumeAtOnce(store, stalls));
  const cost = await costOfWrite(urlOf("few"), urlOf("many"), stalls);
  const memory = await withLock(urlOf("stalled"), (store) => stallReaders(store, stalls));
  const cells = [
    `${opened.toFixed(1)} s`,
    `${resumed.toFixed(1)} s`,
    `${cost.toFixed(2)}×`,
    `${memory.toFixed(0)} MiB`,
  ];
  return `| ${backend} | ${cells.join(" | ")} | ${stalls.longestMs.toFixed(0)} ms |`;
}

/** Throws if the store loses a lock with a short TTL during the work. */
async function withLock<R>(url: string, work: (store: Store) => Promise<R>): Promise<R> {
  await using store = await openStore(url);
  const lock = await store.lock("scheduler", { ttl: 5 });
  const result = await work(store);
  lock.signal.throwIfAborted();
  return result;
}

/** The seconds until each watch has had its initial state, and then a write. */
function openAtOnce(store: Store, stalls: StallMeter): Promise<number> {
  return stalls.time(async () => {
    const watches = await openAll(WATCHES, (n) => store.watch({ rootScope: tenant(n) }), nextChange);
    const served = Promise.all(watches.map(({ done }) => done));
    await Promise.all(watches.map(({ first }) => first));
    await writeAll(WATCHES, (n) => store.save(job(n), { n }));
    await served;
  });
}

/** The seconds until each watch, from a revision of its own, has reached the last of a hundred tenants' writes. */
async function resumeAtOnce(store: Store, stalls: StallMeter): Promise<number> {
  const revisions: string[] = [];
  await writeAll(
    WRITES_BACK + 500,
    async (n) => revisions.push((await store.save(job(n % 1000), { PADDING })).revision),
  );
  await writeAll(1000, (n) => store.save(job(n), { isLast: true }));
  return await stalls.time(async () => {
    const open = (n: number) => store.watch({ rootScope: tenant(n % 1000) }, { after: revisions[n * 7 % 500] });
    const watches = await openAll(WATCHES, open, async (watch) => {
      while (!(await nextChange(watch)).entry.data.isLast);
    });
    await Promise.all(watches.map(({ done }) => done));
  });
}

/** How many times longer a write takes beside 10,000 watches that it does not match, half of them by a filter. */
async function costOfWrite(fewUrl: string, manyUrl: string, stalls: StallMeter): Promise<number> {
  await using few = await openStore(fewUrl);
  await using many = await openStore(manyUrl);
  for (const [store, count] of [[few, 10], [many, WATCHES]] as const) {
    const { revision: after } = await store.save(job(-1), {});
    const queryOf = (n: number) =>
      n % 2 ? { rootScope: tenant(n) } : { rootScope: tenant(-1), filters: [{ field: "n", value: n }] };
    await openAll(count, (n) => store.watch(queryOf(n), { after }), nextChange);
  }
  let ratio = 0;
  await stalls.time(async () => {
    const writer = (store: Store) => () => store.save(job(-1), { n: -1, PADDING });
    ({ ratio } = await race({ work: "save", peer: "10 watches", ours: writer(many), theirs: writer(few) }));
  });
  return 1 / ratio;
}

/** The MiB that readers hold which stop one after another while 40 MB are written. */
async function stallReaders(store: Store, stalls: StallMeter): Promise<number> {
  const { revision: after } = await store.save(job(0), {});
  // The stores that came before let go of their watches over the next turns.
  await pause(2000);
  const before = await memoryAtRest(store);
  const query = { rootScope: "/planes/ci/main", scopeRecursive: true };
  const watches: Watch[] = [];
  await stalls.time(async () => {
    for (let round = 0; round < STALLED / 20; round++) {
      const opened = await openAll(20, () => store.watch(query, { after: round === 0 ? after : store.revision }));
      await writeAll(200, (n) => store.save(job(round * 200 + n), { text: PADDING.repeat(4) }));
      await Promise.all(opened.map(({ first }) => first));
      watches.push(...opened.map(({ watch }) => watch));
    }
  });
  const held = heldMemory() - before;
  for (const watch of watches) await watch.return?.();
  return held;
}

/** Opens watches a hundred to a turn, as a server accepts its connections. Each goes on to `read` after its first event. */
async function openAll(count: number, open: (n: number) => Watch, read?: (watch: Watch) => Promise<unknown>) {
  const watches = [];
  for (let n = 0; n < count; n++) {
    const watch = open(n);
    const first = watch.next();
    const done = first.then(() => read?.(watch));
    done.catch(() => {});
    watches.push({ watch, first, done });
    if (n % 100 === 99) await pause(0);
  }
  return watches;
}

async function writeAll(count: number, write: (n: number) => Promise<unknown>): Promise<void> {
  for (let from = 0; from < count; from += 100) {
    await Promise.all(Array.from({ length: Math.min(100, count - from) }, (_, n) => write(from + n)));
  }
}

async function nextChange(watch: Watch) {
  while (true) {
    const { value, done } = await watch.next();
    if (done) throw new Error("The watch has ended");
    if (value.type !== "bookmark") return value;
  }
}

/** Finds the longest time for which no timer could run. */
class StallMeter {
  longestMs = 0;

  /** Gives the seconds that the work took. */
  async time(work: () => Promise<void>): Promise<number> {
    const began = performance.now();
    let tickedAt = began;
    const timer = setInterval(() => {
      const now = performance.now();
      this.longestMs = Math.max(this.longestMs, now - tickedAt);
      tickedAt = now;
    }, 2);
    await work().finally(() => clearInterval(timer));
    return (performance.now() - began) / 1000;
  }
}
