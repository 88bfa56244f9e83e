// Adds to a counter `times` times, and prints each value once it is acknowledged.
import { openStore } from "../../../mod.ts";
import { app } from "../../support/apps.ts";

const [url, times] = Deno.args;
await using store = await openStore<{ n: number }>(url, { timeoutMs: 60_000 });
for (let i = 0; i < Number(times); i++) {
  console.log(`${(await store.update(app("counter"), ({ n }) => ({ n: n + 1 }), { initial: { n: 0 } })).data.n}`);
}
