import { assert, assertEquals, assertRejects, assertThrows } from "@std/assert";
import { it } from "@std/testing/bdd";
import { spawnSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { bytesCodec, CompactedError, DeniedError, InvalidError, openStore, UnsupportedError } from "../../../mod.ts";
import { postgresSchema } from "../../../src/backends/postgres/mod.ts";
import { sortKeys } from "../../../src/resource/text.ts";
import { findPostgres } from "../../../src/testing/servers/binaries.ts";
import { app, APPS, eventually, GROUP, nextChanges, times } from "../../support/apps.ts";
import { describeWithPostgres } from "../../support/servers.ts";
import { as, newSchema, sharedCluster } from "./support.ts";

describeWithPostgres("the Postgres schema", () => {
  const cluster = sharedCluster();
  const inDatabase = async (name: string, options: string) => {
    await cluster.sql(`CREATE DATABASE ${name} OWNER ratchet TEMPLATE template0 ${options}`);
    return cluster.postgres.url.replace(/ratchet$/, name);
  };

  for (const isolation of ["read\\ committed", "serializable"]) {
    it(`is made once when many clients start together, under ${isolation}`, async () => {
      const url = `${cluster.url()}&options=${encodeURIComponent(`-c default_transaction_isolation=${isolation}`)}`;
      const stores = await Promise.all(times(8, () => openStore(url, { timeoutMs: 30_000 })));
      const add = (store) => store.update(app(1), ({ n }) => ({ n: n + 1 }), { initial: { n: 0 } });
      await Promise.all(stores.map((store) => add(store).then(() => add(store))));
      assertEquals((await stores[0].get(app(1))).data, { n: 16 });
      await Promise.all(stores.map((store) => store.close()));
    });
  }

  it("can be made ahead, for a role that may not create tables", async () => {
    await cluster.sql("CREATE ROLE \"the-app\" LOGIN PASSWORD 'secret'");
    await using store = await openStore(as("the-app:secret", cluster.url("Made-Ahead")));
    await assertRejects(() => store.save(app(1), {}), DeniedError, "ratchet schema");
    for (const _ of times(2, String)) await cluster.sql(postgresSchema({ schema: "Made-Ahead", role: "the-app" }));
    const { revision } = await store.save(app(1), {}, { ttl: 0.1 });
    assertEquals((await nextChanges(store.watch(APPS, { after: revision }), 1))[0].type, "deleted");
  });

  it("is made in an empty schema that the role was given", async () => {
    await cluster.sql("CREATE ROLE tenant LOGIN PASSWORD 'secret'; CREATE SCHEMA given AUTHORIZATION tenant");
    await using store = await openStore(as("tenant:secret", cluster.url("given")));
    assertEquals(await store.save(app(1), {}), await store.get(app(1)));
  });

  it("is refused, and left alone, if it has another format or another use", async () => {
    const schema = newSchema();
    await using store = await openStore(cluster.url(schema));
    await store.save(app(1), {});
    await cluster.sql(`UPDATE ${schema}.head SET format = 2`);
    await assertRejects(() => store.get(app(1)), UnsupportedError, "format 2");
    await assertRejects(() => store.save(app(2), {}), UnsupportedError, "format 2");
    assertEquals((await cluster.sql(`SELECT FROM ${schema}.entries`)).length, 1);

    await cluster.sql("CREATE SCHEMA taken AUTHORIZATION ratchet; CREATE TABLE taken.log (line text)");
    await using other = await openStore(cluster.url("taken"));
    await assertRejects(() => other.get(app(1)), InvalidError, "other use");
    assertEquals((await cluster.sql("SELECT FROM pg_tables WHERE schemaname = 'taken'")).length, 1);
  });

  it("takes only names that mean nothing in SQL", () => {
    for (const name of ['a"b', "a'b", "a$$b", "a b", "", "x".repeat(64)]) {
      assertThrows(() => postgresSchema({ schema: name }), InvalidError);
      assertThrows(() => postgresSchema({ role: name }), InvalidError);
    }
  });

  const databases = { icu: "LOCALE_PROVIDER icu ICU_LOCALE 'en-US'", ascii: "ENCODING SQL_ASCII" };
  const isPostgres14 = spawnSync(findPostgres(), ["--version"], { encoding: "utf8" }).stdout?.includes(") 14.");
  for (const [name, options] of Object.entries(databases)) {
    // A whole database can have an ICU collation only from Postgres 15 on.
    const ignore = name === "icu" && isPostgres14;
    it(`keeps any key and value, in byte order, in a database with ${options}`, { ignore }, async () => {
      await using store = await openStore(await inDatabase(name, options));
      const items = store.keyspace("k", { codec: bytesCodec });
      const long = randomBytes(1500).toString("hex"), wide = "😀".repeat(499);
      const names = ["a", "B", "a-b", "a_b", "ab", "é", "\uffff", "😀", "'); DROP TABLE x; --", '{"\\,}', "%", "NULL"];
      names.push(...["", "b", "a", "B"].flatMap((end) => [long + end, wide + end, wide + "😀" + end]));
      const keys = sortKeys([...new Set(names)]);
      const valueOf = (key: string) => new Uint8Array([0, 255, ...new TextEncoder().encode(key)]);
      await Promise.all(keys.map((key) => items.create(key, valueOf(key))));
      for (const key of keys) assertEquals([...(await items.get(key)).data], [...valueOf(key)]);

      const listed = [];
      let token;
      do {
        const page = await items.query({}, { limit: 2, continue: token });
        listed.push(...page.items.map(({ id }) => id));
        token = page.continue;
      } while (token);
      assertEquals(listed, keys);
      assertEquals((await store.save(app(1), { text: "é\0😀'" })).data, (await store.get(app(1))).data);
    });
  }

  it("refuses a database whose encoding cannot hold every key", async () => {
    await using store = await openStore(await inDatabase("latin", "ENCODING LATIN1"));
    await assertRejects(() => store.get(app(1)), UnsupportedError, "LATIN1");
  });

  for (const limit of [{ historyRevisions: 50 }, { historyBytes: 50_000 }]) {
    it(`stays within ${JSON.stringify(limit)}`, async () => {
      const schema = newSchema();
      await using store = await openStore(cluster.url(schema), { postgres: limit });
      const kept = await store.save(app("kept"), {});
      for (let round = 0; round < 60; round++) {
        await Promise.all(times(5, (n) => store.save(app(n), { text: "x".repeat(1000) })));
        await store.delete((await store.save(app(`brief-${round}`), {})).id);
      }
      const [{ rows, bytes, counted }] = await cluster.sql(`SELECT count(*)::int AS rows,
        sum(previous_size) FILTER (WHERE log.revision > compacted) AS bytes, min(history_bytes) AS counted
        FROM ${schema}.log, ${schema}.head`);
      assert(rows < 80, `${rows} rows`);
      assertEquals(counted, bytes);
      assertEquals(await store.get(kept.id), kept);
      await assertRejects(() => store.query(APPS, { at: kept.revision }), CompactedError);
    });
  }

  it("counts a TTL on the server's clock", async () => {
    await using store = await openStore(cluster.url());
    const { now } = Date;
    using _ = { [Symbol.dispose]: () => Date.now = now };
    Date.now = () => now() - 86_400_000;
    await store.save(app(1), {}, { ttl: 600 });
    Date.now = () => now() + 86_400_000;
    const { data } = await store.update(app(1), (_, { ttl }) => ({ ttl }));
    assert(data.ttl > 500 && data.ttl <= 600);
  });

  it("loses no write in a crash, although the session asks for synchronous_commit = off", async () => {
    await using store = await openStore(`${cluster.url()}&options=${encodeURIComponent("-c synchronous_commit=off")}`);
    await store.save(app(1), { n: 1 });
    const saved = await store.save(app(1), { n: 2 });
    await cluster.postgres.primary.restart();
    assertEquals(await store.get(app(1)), saved);
  });

  it("applies a group of puts alike, whether all of them hold, one fails, or two share a key", async () => {
    await using store = await openStore(cluster.url());
    const items = store.keyspace("k", { codec: bytesCodec }), bytes = (n: number) => Uint8Array.of(0, n);
    const after = (await store.save(app(1), {})).revision;
    const created = await Promise.all(times(8, (n) => items.create(`${n}`, bytes(n), { ttl: n === 7 ? 1 : 0 })));
    const save = (n: number, etag?: string) => items.save(`${n}`, bytes(n + 10), { etag });
    const saved = await Promise.all(times(6, (n) => save(n, created[n].etag)));
    const mixed = await Promise.allSettled(times(6, (n) => save(n, (n === 3 ? created : saved)[n].etag)));
    assertEquals(mixed.map(({ reason }) => reason?.code), times(6, (n) => n === 3 ? "conflict" : undefined));
    const shared = await Promise.all(times(6, (n) => save(n % 2)));

    const written = [...created, ...saved, ...mixed.flatMap(({ value }) => value ?? []), ...shared];
    const events = await nextChanges(items.watch({}, { after }), written.length + 1);
    const summary = ({ id, revision, data }) => [id, revision, ...data];
    assertEquals(
      events.filter(({ type }) => type !== "deleted").map(({ entry }) => summary(entry)),
      written.map(summary),
    );
    assertEquals(events.find(({ type }) => type === "deleted").entry.id, "7");
  });

  it("returns many large records from one group of deletes, and pages them", async () => {
    await using store = await openStore(cluster.url(), { timeoutMs: 60_000 });
    const text = "x".repeat(1_000_000);
    await Promise.all(times(20, (n) => store.save(app(n), { n, text })));
    assertEquals((await store.query(APPS)).items.length, 20);
    const deleted = await Promise.all(times(20, (n) => store.delete(app(n))));
    assertEquals(deleted.map(({ data }) => [data.n, data.text.length]), times(20, (n) => [n, text.length]));
  });

  it("reads one type, or one scope, through an index, with plans made while the tables were empty", async () => {
    const schema = newSchema();
    const url = `${cluster.url(schema)}&application_name=${schema}`;
    const idOf = (n: number) => `${GROUP}${n % 20}/providers/Shop/type${Math.floor(n / 20) % 10}/item${n}`;
    const ofType = { rootScope: "/planes/radius/local", scopeRecursive: true, resourceType: "Shop/type3" };
    const store = await openStore(url, { postgres: { maxConnections: 1 } });
    await store.count(ofType);
    await cluster.sql(`VACUUM ANALYZE ${schema}.entries, ${schema}.log`);
    await store.query(ofType);
    await store.find(idOf(0));
    await Promise.all(times(2, (n) => store.find(idOf(n))));
    await Promise.all(times(4000, (n) => store.save(idOf(n), {})));
    assertEquals((await store.query(ofType)).items.length, 400);
    assertEquals((await store.query({ rootScope: `${GROUP}7` })).items.length, 200);
    await store.get(idOf(0));
    await Promise.all(times(2, (n) => store.get(idOf(n))));
    await store.close();

    const { scanned, fetched } = await eventually(async () => {
      const [row] = await cluster.sql(
        `SELECT seq_tup_read::int AS scanned, idx_tup_fetch::int AS fetched FROM pg_stat_user_tables
        WHERE relid = $1::regclass AND NOT EXISTS (SELECT FROM pg_stat_activity WHERE application_name = $2)`,
        [`${schema}.entries`, schema],
      );
      return row?.fetched >= 600 && row;
    });
    assert(scanned === 0 && fetched < 700, `${scanned} scanned, ${fetched} fetched`);
  });
});
