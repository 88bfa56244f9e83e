// A released client beside today's on Postgres, whichever of them made the schema.
import { assertEquals } from "@std/assert";
import { it } from "@std/testing/bdd";
import { openStore } from "../../mod.ts";
import { intercept, repeatRequest } from "../backends/postgres/relay.ts";
import { newSchema, sharedCluster } from "../backends/postgres/support.ts";
import { app, APPS, eventually, nextChanges, times } from "../support/apps.ts";
import { describeWithRelease, importReleased } from "../support/released.ts";
import { describeWithPostgres } from "../support/servers.ts";

const PATIENT = { timeoutMs: 30_000 };

describeWithPostgres("a Postgres schema in a rolling upgrade", () => {
  const cluster = sharedCluster();
  const openOld = async (url: string) => (await importReleased("4052982")).openStore(url, PATIENT);
  const openNew = (url: string) => openStore(url, PATIENT);
  const add = (store, more = {}) => store.update(app(1), ({ n }) => ({ n: n + 1, ...more }));
  const isMigrated = async (schema: string) =>
    (await cluster.sql("SELECT obj_description($1::regclass) AS comment", [`${schema}.head`]))[0].comment !== null;

  describeWithRelease("4052982", "from 4052982", () => {
    for (const maker of ["old", "new"]) {
      it(`loses no write or event of a busy old client, when the ${maker} one made it`, async () => {
        const schema = newSchema();
        await using old = await openOld(cluster.url(schema));
        await using current = await openNew(cluster.url(schema));
        await (maker === "old" ? old : current).find(app(1));
        const { revision } = await old.create(app(1), { n: 0 });
        assertEquals(await isMigrated(schema), maker === "new");

        let isBusy = true;
        let writes = 0;
        const busy = times(3, async () => {
          for (; isBusy; writes++) await add(old);
        });
        const watch = old.watch(APPS, { after: revision });
        const first = await nextChanges(watch, 5);
        for (let n = 0; n < 5; n++) await add(current);
        const before = writes;
        await eventually(() => writes > before + 5);
        isBusy = false;
        await Promise.all(busy);

        const events = [...first, ...await nextChanges(watch, writes)];
        assertEquals(events.map(({ entry }) => entry.data.n), times(writes + 5, (n) => n + 1));
        assertEquals([await isMigrated(schema), await old.get(app(1))], [true, await current.get(app(1))]);
      });
    }

    it("keeps a proxy's repeat from applying an old client's write twice, once it is migrated", async () => {
      const schema = newSchema();
      await using relay = await intercept(cluster.postgres.primary.endpoint, "marked", repeatRequest);
      await using old = await openOld(cluster.url(schema, [relay]));
      await using current = await openNew(cluster.url(schema));
      await old.create(app(1), { n: 0 });
      await add(current);
      await add(old);
      await add(old, { state: "marked" });
      assertEquals((await current.get(app(1))).data.n, 3);
    });
  });
});
