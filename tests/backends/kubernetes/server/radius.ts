import { assert, assertEquals, assertNotEquals, assertRejects } from "@std/assert";
import { it } from "@std/testing/bdd";
import { bytesCodec, ConflictError, CorruptError, InvalidError, TooLargeError } from "../../../../mod.ts";
import { waitFor } from "../../../../src/testing/servers/wait_for.ts";
import { radiusDump, radiusIds, radiusQueries } from "../../../support/radius_data.ts";
import { app, EVERYTHING, namesOf, type NewSpace, take } from "../support.ts";
import { startGateway } from "./gateway.ts";

export function radiusTests(newSpace: NewSpace) {
  it("stores every valid id, in Radius's form where Kubernetes takes that, and finds it by scope", async () => {
    await using space = await newSpace();
    const store = await space.open();
    for (const row of radiusIds.filter((one) => one.nameSha1)) {
      await store.save(row.input, { input: row.input });
      assertEquals((await store.get(row.id)).data, { input: row.input });
      const { items } = await store.query({
        rootScope: row.etcdKey.split("|")[1],
        isScopeQuery: row.kind === "scope",
        resourceType: row.labels["ucp.dev/resource-type"].replaceAll("_", "/"),
      });
      assert(items.some((entry) => entry.data.input === row.input), row.input);
      if (!row.kubernetesAccepts) continue;
      const { body } = await space.cluster.request<{ metadata: { labels: object } }>(
        "GET",
        `${space.path}/${row.nameSha1}`,
      );
      assertEquals(body.metadata.labels, row.labels);
    }
  });

  it("answers Radius's queries as Radius does", async () => {
    await using space = await newSpace();
    const store = await space.open();
    const values = radiusDump.map(({ value }) => JSON.parse(value));
    await Promise.all(values.map(({ ID, Data }) => store.save(ID, Data)));
    for (const { query, matches } of radiusQueries) {
      const found = (await store.query(query)).items.map(({ id }) => id);
      assertEquals(found.sort(), matches.map((line: number) => values[line].ID).sort());
    }
  });

  for (const written of ["sha1", "sha256"] as const) {
    for (const hash of ["sha1", "sha256"] as const) {
      it(`reads and updates in place an object named by ${written}, when it creates by ${hash}`, async () => {
        await using space = await newSpace();
        const store = await space.open({ kubernetes: { hash } });
        const name = namesOf(app("web"))[written];
        const revision = await space.saveAsRadius(name, app("web"), { n: 1 });
        const entry = await store.get(app("web"));
        assertEquals([entry.data, entry.revision], [{ n: 1 }, revision]);
        await store.save(app("web"), { n: 2 }, { etag: entry.etag });
        await store.create(app("zoo"), {});
        const objects = await space.objects();
        assertEquals(objects.map(({ metadata }) => metadata.name), [name, namesOf(app("zoo"))[hash]]);
        assertEquals(objects[0].entries[0].data, { n: 2 });
      });
    }
  }

  it("lets the SHA-256 name win when an id is under both, and deletes both", async () => {
    await using space = await newSpace();
    const store = await space.open();
    const ids = ["a", "b", "c", "d"].map((group) => app("web", group));
    const { revision: after } = await store.query(EVERYTHING);
    for (const id of ids) {
      await space.saveAsRadius(namesOf(id).sha1, id, { under: "sha1" });
      await space.saveAsRadius(namesOf(id).sha256, id, { under: "sha256" });
    }
    await space.saveAsRadius(namesOf(ids[0]).sha1, ids[0], { under: "sha1 again" });
    for (const consistency of ["linearizable", "serializable"] as const) {
      assertEquals((await store.get(ids[0], { consistency })).data, { under: "sha256" });
    }
    const seen = [];
    let token: string | undefined;
    do {
      const page = await store.query(EVERYTHING, { limit: 1, continue: token });
      seen.push(...page.items.map(({ data }) => data.under));
      token = page.continue;
    } while (token);
    assertEquals(seen, Array(4).fill("sha256"));

    const { revision } = await store.delete(ids[0]);
    assertEquals(await store.find(ids[0]), undefined);
    const events = await take(store.watch(ids[0], { after }), 3);
    assertEquals(events.map(({ type }) => type), ["added", "modified", "deleted"]);
    assertEquals(events[2].entry.revision, revision);
  });

  it("sees Radius's A→B→A as a change", async () => {
    await using space = await newSpace();
    const store = await space.open();
    const { sha1 } = namesOf(app("web"));
    await space.saveAsRadius(sha1, app("web"), { v: "A" });
    const { etag } = await store.get(app("web"));
    for (const v of ["B", "A"]) await space.saveAsRadius(sha1, app("web"), { v });
    await assertRejects(() => store.save(app("web"), {}, { etag }), ConflictError);
  });

  it("sees an edit that leaves the stored etag alone", async () => {
    await using space = await newSpace();
    const store = await space.open();
    const { etag } = await store.save(app("web"), { n: 1 });
    const [{ metadata, entries }] = await space.objects();
    await space.patch(metadata.name, { entries: [{ ...entries[0], data: { n: 2 } }] });
    assertNotEquals((await store.get(app("web"))).etag, etag);
  });

  it("keeps the labels and annotations of others, which change no ETag and make no event", async () => {
    await using space = await newSpace();
    const store = await space.open();
    const { etag, revision } = await store.save(app("web"), { n: 1 });
    await space.patch(namesOf(app("web")).sha1, { metadata: { labels: { team: "a" }, annotations: { note: "b" } } });
    await store.save(app("web"), { n: 2 }, { etag });
    const [{ metadata }] = await space.objects();
    assertEquals([metadata.labels.team, metadata.annotations], ["a", { note: "b" }]);
    assertEquals((await take(store.watch(EVERYTHING, { after: revision }), 1))[0].entry.data, { n: 2 });
  });

  it("deletes an entry whose object has a finalizer, and can save it again", async () => {
    await using space = await newSpace();
    const store = await space.open();
    await store.save(app("web"), { n: 1 });
    await space.patch(namesOf(app("web")).sha1, { metadata: { finalizers: ["example.com/keep"] } });
    await store.delete(app("web"));
    await store.create(app("web"), { n: 2 });
    await space.patch(namesOf(app("web")).sha1, { metadata: { finalizers: null } });
    assertEquals((await store.get(app("web"))).data, { n: 2 });
  });

  it("creates an id again in the SHA-256 object that outlived its deletion, since Radius looks no further", async () => {
    await using space = await newSpace();
    const gateway = await startGateway(space);
    gateway.intercept = ({ request, response }) => request.method === "DELETE" && response.writeHead(429).end();
    const store = await space.open({ kubernetes: { servers: [gateway.url] } });
    const ids = [app("finalized"), app("throttled")];
    for (const id of ids) await space.saveAsRadius(namesOf(id).sha256, id, { n: 1 });
    await space.patch(namesOf(ids[0]).sha256, { metadata: { finalizers: ["example.com/keep"] } });
    for (const id of ids) {
      await store.delete(id);
      await store.create(id, { n: 2 });
    }
    assertEquals(
      (await space.objects()).map(({ metadata, entries }) => [metadata.name, entries[0]?.data]),
      ids.map((id) => [namesOf(id).sha256, { n: 2 }]),
    );
  });

  it("sends a DELETE again after a 429, when it was told to", async () => {
    await using space = await newSpace();
    const gateway = await startGateway(space);
    const sentAt: number[] = [];
    gateway.intercept = ({ request, response }) =>
      request.method === "DELETE" && sentAt.push(performance.now()) === 1 &&
      response.writeHead(429, { "retry-after": "1" }).end();
    const store = await space.open({ kubernetes: { servers: [gateway.url] } });
    await space.saveAsRadius(namesOf(app("web")).sha256, app("web"), {});
    await store.delete(app("web"));
    await waitFor("the object to go", async () => (await space.objects()).length === 0);
    assert(sentAt[1] - sentAt[0] >= 990);
  });

  it("deletes an empty SHA-256 object that hides from Radius the entry that it saves", async () => {
    await using space = await newSpace();
    const { sha1, sha256 } = namesOf(app("web"));
    for (const name of [sha1, sha256]) await space.saveAsRadius(name, app("web"), { n: 1 });
    await space.patch(sha256, { entries: [] });
    await (await space.open()).save(app("web"), { n: 2 });
    assertEquals((await space.objects()).map(({ metadata }) => metadata.name), [sha1]);
  });

  it("gets an entry in one request where no other object can hide it, and still finds it under either name", async () => {
    await using space = await newSpace();
    const gateway = await startGateway(space);
    const ids = { sha1: app("old"), sha256: app("new") };
    for (const hash of ["sha1", "sha256"] as const) {
      await space.saveAsRadius(namesOf(ids[hash])[hash], ids[hash], { hash });
    }
    for (const consistency of ["linearizable", "serializable"] as const) {
      const costs = [];
      for (const singleHash of [false, true]) {
        const store = await space.open({ consistency, kubernetes: { servers: [gateway.url], singleHash } });
        await store.query(EVERYTHING, { consistency: "linearizable" });
        for (const hash of ["sha1", "sha256", "sha1"] as const) {
          assertEquals((await store.get(ids[hash])).data, { hash });
          let requests = 0;
          gateway.intercept = () => void requests++;
          await store.get(ids[hash]);
          costs.push(requests);
        }
        assertEquals(await store.find(app("none")), undefined);
      }
      assertEquals(costs, [2, 1, 2, 1, 1, 1]);
    }
  });

  it("shows Radius's ETag for an entry that Ratchet wrote, and one of its own for an entry that Radius wrote", async () => {
    await using space = await newSpace();
    const store = await space.open();
    const storedEtag = async () => (await space.objects())[0].entries[0].etag;
    assertEquals((await store.save(app("web"), {})).etag, await storedEtag());
    await space.saveAsRadius(namesOf(app("web")).sha1, app("web"), { n: 1 });
    const etag = await storedEtag();
    await assertRejects(() => store.save(app("web"), {}, { etag }), ConflictError);
    await store.save(app("web"), {}, { etag: (await (await space.open()).get(app("web"))).etag });
  });

  it("keeps plain keys in order, byte for byte, and out of Radius's sight", async () => {
    await using space = await newSpace();
    const blobs = (await space.open()).keyspace("my blobs", { codec: bytesCodec });
    const values = [
      new Uint8Array(),
      Uint8Array.of(0xef, 0xbb, 0xbf, 0),
      Uint8Array.of(0xff),
      new Uint8Array(2 ** 20).fill(60),
    ];
    const keys = ["A", "a", "a/b", "é"];
    for (const i of [3, 1, 0, 2]) await blobs.save(keys[i], values[i]);
    const { items } = await blobs.query({});
    assertEquals(items.map(({ id }) => id), keys);
    assert(items.every(({ data }, i) => data.join() === values[i].join()));
    assertEquals(await space.objects("ucp.dev/kind"), []);
  });

  it("returns odd data unchanged, or refuses it", async () => {
    await using space = await newSpace();
    const store = await space.open();
    let deep = {};
    for (let level = 2; level < 200; level++) deep = { deep };
    const data = JSON.parse('{"__proto__":{"a":null},"":[null],"metadata":{"x":1},"text":"\\\\ud800\\u0000😀"}');
    Object.assign(data, { deep, numbers: [1e21, 2 ** 63, 2 ** 60, 5e-324, Number.MAX_VALUE, -0.1] });
    await store.save(app("odd"), data);
    const back = (await store.get(app("odd"))).data;
    for (const name of Object.keys(data)) assertEquals(JSON.stringify(back[name]), JSON.stringify(data[name]));
    await store.save(app("big"), { text: "x".repeat(2 ** 20 - 11) });
    await assertRejects(() => store.save(app("no"), { text: "\\\ud800" }), InvalidError, "lone surrogate");
    await assertRejects(() => store.save(app("no"), { text: "<".repeat(2 ** 19) }), TooLargeError);
    const roomy = await space.open({ maxValueBytes: 2 ** 23 });
    await assertRejects(() => roomy.save(app("no"), { text: "x".repeat(2 ** 22) }), TooLargeError);
  });

  it("does not round a 64-bit integer that another program stored", async () => {
    await using space = await newSpace();
    const gateway = await startGateway(space);
    gateway.intercept = async ({ request, response, forward }) =>
      request.method === "POST" && (await forward((body) => body.replace('"BIG"', "9007199254740993"))).pipe(response);
    const hash = () => "0";
    await (await space.open({ kubernetes: { hash, servers: [gateway.url] } })).save(app("web", "a"), { n: "BIG" });
    const store = await space.open({ kubernetes: { hash } });
    await store.save(app("web", "b"), {});
    await assertRejects(() => store.update(app("web", "a"), (data) => data), CorruptError, "9007199254740993");
  });

  it("reports an entry without data as corrupt, and can delete it", async () => {
    await using space = await newSpace();
    const store = await space.open();
    await space.saveAsRadius(namesOf(app("bad")).sha1, app("bad"), undefined);
    await assertRejects(() => store.get(app("bad")), CorruptError);
    assertEquals(await store.count(EVERYTHING), 1);
    await store.delete(app("bad"));
    assertEquals(await space.objects(), []);
  });
}
