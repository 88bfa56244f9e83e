import { assert, assertEquals } from "@std/assert";
import { afterAll, beforeAll, it } from "@std/testing/bdd";
import * as fc from "fast-check";
import { openStore } from "../../../mod.ts";
import { sortKeys } from "../../../src/resource/text.ts";
import { type EtcdCluster, startEtcd, startProxy } from "../../../src/testing/mod.ts";
import { times } from "../../support/apps.ts";
import { describeWithEtcd } from "../../support/servers.ts";

describeWithEtcd("large listings on etcd", () => {
  let cluster: EtcdCluster;
  beforeAll(async () => void (cluster = await startEtcd()));
  afterAll(() => cluster.stop());

  it("downloads little more than the one type that a recursive query asks for", async () => {
    await using proxy = await startProxy(cluster.endpoints[0]);
    await using store = await openStore(`etcd://${proxy.endpoint}?prefix=types/`);
    const idOf = (n: number) =>
      `/planes/radius/local/resourceGroups/g${n % 5}/providers/A.B/t${Math.floor(n / 5) % 10}/r${n}`;
    await Promise.all(times(3000, (n) => store.save(idOf(n), { text: "x".repeat(1000) })));
    const before = proxy.bytesToClient;
    const { items } = await store.query({ rootScope: "/planes", scopeRecursive: true, resourceType: "A.B/t4" });
    assertEquals(items.length, 300);
    assert(proxy.bytesToClient - before < 600_000, `${proxy.bytesToClient - before} bytes`);
  });

  it("reads through scopes that are too small to step round", async () => {
    await using store = await openStore(`${cluster.url}?prefix=small/`);
    await Promise.all(
      times(2000, (n) => store.save(`/planes/radius/local/resourceGroups/g${n >> 1}/providers/A.B/t${n % 2}/r`, {})),
    );
    assertEquals(await store.count({ rootScope: "/planes", scopeRecursive: true, resourceType: "A.B/t1" }), 1000);
  });

  it("finds every match whatever the scopes are called, also after they come and go", async () => {
    await using store = await openStore(`${cluster.url}?prefix=names/`, { timeoutMs: 60_000 });
    const name = fc.string({
      unit: fc.constantFrom("a", "b", "d", "0", "9", "-", "}", "é", "😀"),
      minLength: 1,
      maxLength: 3,
    });
    const scope = fc.array(name, { minLength: 1, maxLength: 2 }).map((names) => `/planes/s/${names.join("/s/")}`);
    const query = { rootScope: "/planes", scopeRecursive: true, resourceType: "a.b/t1" };
    const expected = new Set<string>();
    for (
      const scopes of await fc.sample(fc.array(scope, { minLength: 6, maxLength: 10 }), { seed: 20261220, numRuns: 6 })
    ) {
      const ids = scopes.flatMap((one) => times(150, (n) => `${one}/providers/a.b/t${n % 3}/r${n}`));
      await Promise.all(ids.map((id) => store.save(id, {})));
      for (const id of ids) if (id.includes("/t1/")) expected.add(id);
      await store.count(query);
      await store.deleteAll({ rootScope: scopes[0] });
      for (const id of expected) if (id.startsWith(`${scopes[0]}/providers/`)) expected.delete(id);

      const paged: string[] = [];
      let token: string | undefined;
      do {
        const page = await store.query(query, { limit: 175, continue: token });
        paged.push(...page.items.map(({ id }) => id));
        token = page.continue;
      } while (token);
      assertEquals((await store.query(query)).items.map(({ id }) => id), paged);
      assertEquals(paged.sort(), [...expected].sort());
    }
  });

  it("misses no key at the edge of a guessed window", async () => {
    await using store = await openStore(`${cluster.url}?prefix=windows/`, { timeoutMs: 60_000 });
    const keys = store.keyspace("all");
    // Every shorter key is there too, so a window always ends exactly on one.
    const names = [...new Set(times(30_000, (n) => `${n}`).concat(times(500, (n) => `é${n.toString(36)}`)))];
    for (let from = 0; from < names.length; from += 2000) {
      await Promise.all(names.slice(from, from + 2000).map((one) => keys.save(one, 0)));
    }
    const found = [];
    for await (const { id } of keys.scan({})) found.push(id);
    assertEquals(found, sortKeys(names));
    const page = await keys.query({}, { limit: 20_000 });
    assertEquals([page.items.map(({ id }) => id), page.remaining], [names.slice(0, 20_000), names.length - 20_000]);
  });
});
