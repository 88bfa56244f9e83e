// Counts up in entries of its own, under a watch, until its input closes. Prints what it counted and what it saw.
import { ClusterError, openStore, type StoreOptions } from "../../../../mod.ts";

const CALLERS = 8;
const [url, name, options] = Deno.args;
await using store = await openStore(url, { ...JSON.parse(options) as StoreOptions, timeoutMs: 60_000 });
const counters = store.keyspace<number>(name);
const { revision } = await counters.query({});
let running = true, acknowledged = 0, unavailable = 0, seen = 0;

const callers = Array.from({ length: CALLERS }, async (_, caller) => {
  while (running) {
    try {
      await counters.update(`${caller}`, (n) => n + 1, { initial: 0 });
      if (++acknowledged === CALLERS) console.log("busy");
    } catch (error) {
      if (!(error instanceof ClusterError)) throw error;
      unavailable++;
    }
  }
});
new Response(Deno.stdin.readable).text().then(() => running = false);
const finished = Promise.all(callers).then(() => counters.save("end", 0));
for await (const event of counters.watch({}, { after: revision })) {
  if (event.type === "bookmark") continue;
  if (event.entry.id === "end") break;
  seen++;
}
await finished;
const stored = (await counters.query({})).items.reduce((sum, { data }) => sum + data, 0);
console.log(JSON.stringify({ acknowledged, unavailable, stored, seen }));
