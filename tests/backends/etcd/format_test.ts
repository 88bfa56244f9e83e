import { assertEquals, assertRejects } from "@std/assert";
import { afterAll, beforeAll, it } from "@std/testing/bdd";
import { Buffer } from "node:buffer";
import { bytesCodec, CorruptError, openStore, type Store } from "../../../mod.ts";
import { EtcdBackend } from "../../../src/backends/etcd/mod.ts";
import { etagOfRevision } from "../../../src/resource/etag.ts";
import { locateId } from "../../../src/resource/id.ts";
import { type EtcdCluster, startEtcd } from "../../../src/testing/mod.ts";
import { app, APPS, times } from "../../support/apps.ts";
import { radiusDump, radiusQueries } from "../../support/radius_data.ts";
import { describeWithEtcd } from "../../support/servers.ts";

describeWithEtcd("what is stored in etcd", () => {
  let cluster: EtcdCluster;
  beforeAll(async () => void (cluster = await startEtcd()));
  afterAll(() => cluster.stop());

  const test = (
    name: string,
    body: (store: Store, raw: ReturnType<EtcdBackend["client"]["namespace"]>) => Promise<void>,
  ) =>
    it(name, async () => {
      const backend = new EtcdBackend({ endpoints: cluster.endpoints, prefix: `${name} é/`, receipts: false });
      await using store = await openStore(backend, { timeoutMs: 60_000 });
      await body(store, backend.client.namespace(`${name} é/`));
    });

  test("reads what Radius wrote, and answers its queries alike", async (store, raw) => {
    const ids: string[] = [];
    for (const { key, value } of radiusDump) {
      const { revision } = (await raw.put(key).value(value)).header;
      const { ID: id, Data: data, APIVersion: apiVersion, ContentType: contentType } = JSON.parse(value);
      const labels = { ...apiVersion && { apiVersion }, ...contentType && { contentType } };
      assertEquals(await store.get(id), { id, data, revision, etag: etagOfRevision(revision), ...labels });
      ids.push(id);
    }
    for (const { query, matches } of radiusQueries) {
      const expected = matches.map((line: number) => ids[line]).sort();
      assertEquals((await store.query(query)).items.map(({ id }) => id).sort(), expected);
      assertEquals(await store.count(query), expected.length);
    }
  });

  test("writes what Radius would have written, and nothing else", async (store, raw) => {
    for (const { value } of radiusDump) {
      const { ID, Data, APIVersion: apiVersion, ContentType: contentType } = JSON.parse(value);
      await store.save(ID, Data, { apiVersion, contentType });
    }
    assertEquals(
      await raw.getAll().json(),
      Object.fromEntries(radiusDump.map(({ key, value }) => [key, JSON.parse(value)])),
    );
  });

  test("keeps a plain key under its path, with the bare value", async (store, raw) => {
    await store.keyspace("/registry/pods").save("default/Web-0", { a: 1 });
    assertEquals(await raw.getAll().strings(), { "/registry/pods/default/Web-0": '{"a":1}' });
  });

  test("names a corrupt value, skips it on request, and deletes it", async (store, raw) => {
    const { key } = locateId(app("bad"));
    await store.save(app("good"), {});
    for (const value of ["{secret", "null", '{"ID":"x","Data":[]}', Buffer.from([0x22, 0xff, 0x22])]) {
      await raw.put(key).value(value);
      const error = await assertRejects(() => store.get(app("bad")), CorruptError, key);
      assertEquals([error.key, error.message.includes("secret")], [key, false]);
      await assertRejects(() => store.query(APPS), CorruptError);
      const skipped: CorruptError[] = [];
      assertEquals((await store.query(APPS, { onCorrupt: (one) => skipped.push(one) })).items.length, 1);
      await store.delete(skipped[0].id!);
      assertEquals(await store.count(APPS), 1);
    }
  });

  test("refuses to write back a number that JavaScript would round", async (store, raw) => {
    const value = `{"ID":"${app("big")}","Data":{"serial":9007199254740993}}`;
    await raw.put(locateId(app("big")).key).value(value);
    await assertRejects(
      () => store.update(app("big"), (data) => ({ ...data, a: 1 })),
      CorruptError,
      "9007199254740993",
    );
    assertEquals(await raw.get(locateId(app("big")).key).string(), value);
  });

  test("pages past another program's keys that are not UTF-8", async (store, raw) => {
    for (const byte of [0x80, 0xc3, 0xff]) await raw.put(Buffer.from([...Buffer.from("/x/"), byte])).value("");
    const keys = store.keyspace("x", { codec: bytesCodec });
    await keys.save("é", new Uint8Array());
    let seen = 0;
    for (let page = await keys.query({}, { limit: 1 }); (seen += page.items.length) < 9 && page.continue;) {
      page = await keys.query({}, { limit: 1, continue: page.continue });
    }
    assertEquals(seen, 4);
  });

  test("shares leases, and none ends early", async (store, raw) => {
    const began = Date.now();
    await Promise.all(times(10_000, (n) => store.save(app(n), { ttl: 600 + n % 100 }, { ttl: 600 + n % 100 })));
    const longestTtls = new Map<string, number>();
    for (const { lease, value } of (await raw.getAll().exec()).kvs) {
      longestTtls.set(lease, Math.max(longestTtls.get(lease) ?? 0, JSON.parse(`${value}`).Data.ttl));
    }
    assertEquals(longestTtls.size < 10_000 / 64 + 30, true, `${longestTtls.size} leases`);
    for (const [ID, ttl] of longestTtls) {
      const left = Number((await raw.leaseClient.leaseTimeToLive({ ID })).TTL);
      assertEquals(left + 1 + (Date.now() - began) / 1000 >= ttl, true);
      await raw.leaseClient.leaseRevoke({ ID });
    }
    assertEquals((await store.save(app("after-revocation"), {}, { ttl: 650 })).data, {});
  });
});
