import { assertRejects } from "@std/assert";
import { it } from "@std/testing/bdd";
import { ClosedError, MemoryBackend, openStore } from "../../mod.ts";
import { SqliteBackend } from "../../src/backends/sqlite/mod.ts";

for (const open of [() => new MemoryBackend(), () => new SqliteBackend(":memory:")]) {
  it(`a watch in its backlog fails when its backend is closed under it: ${open}`, async () => {
    const backend = open();
    await using store = await openStore(backend);
    const pods = store.keyspace<number>("pods");
    const { revision } = await pods.save("a", 0);
    await pods.save("a", 1);
    const watch = pods.watch({}, { after: revision, signal: AbortSignal.timeout(5000) });
    await watch.next();
    await backend.close();
    await assertRejects(() => watch.next(), ClosedError);
  });
}
