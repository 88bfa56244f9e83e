// deno-lint-ignore-file no-explicit-any
import { assertEquals, assertRejects } from "@std/assert";
import { it } from "@std/testing/bdd";
import { InvalidError } from "../../../../mod.ts";
import { CRD, installCrd } from "../../../../src/backends/kubernetes/mod.ts";
import { bodyOf } from "../../../../src/testing/servers/request.ts";
import { waitFor } from "../../../../src/testing/servers/wait_for.ts";
import { everyCall } from "../server/connection.ts";
import { startGateway } from "../server/gateway.ts";
import { app, EVERYTHING, namesOf, type NewSpace, type Space, take, times } from "../support.ts";

const PATH = "/apis/apiextensions.k8s.io/v1/customresourcedefinitions/resources.ucp.dev";

/** Sets the CRD's versions to a changed copy of Ratchet's, and waits until the objects' path shows `isServed`. */
async function changeCrd(space: Space, change: (versions: any[]) => unknown, isServed: (reply: any) => boolean) {
  const versions = structuredClone(CRD.spec.versions);
  change(versions);
  bodyOf(await space.cluster.request("PATCH", PATH, { spec: { versions } }), "Changing the CRD");
  await waitFor("the change to show", async () => {
    const reply = await space.cluster.request("GET", space.path);
    return reply.status !== 429 && isServed(reply);
  });
}

const isListed = ({ status }: any) => status === 200;
const hasData = ({ body }: any) => body.items[0].entries?.[0].data.n !== undefined;
const schemaOf = ([{ schema }]: any[]) => schema.openAPIV3Schema;

export function crdTests(newSpace: NewSpace) {
  it("carries on through a compatible change, and replays what the server's new cache lacks", async () => {
    await using space = await newSpace();
    const gateway = await startGateway(space);
    const [store, remote] = [await space.openAsUser(), await space.open({ kubernetes: { servers: [gateway.url] } })];
    await store.keyspace("marker").save("a", 1);
    const { revision: after } = await store.save(app("web"), { n: 1 });
    const [live, cutOff] = [store.watch(EVERYTHING, { after }), remote.watch(EVERYTHING, { after })];
    await store.save(app("web"), { n: 2 });
    await Promise.all([take(live, 1), take(cutOff, 1)]);
    gateway.intercept = ({ response }) => response.writeHead(503).end();
    gateway.disconnect();

    const heard = take(live, 5);
    await store.create(app("brief"), { n: 3 });
    await store.delete(app("brief"));
    await times(140, () => space.writeAnotherType());
    await store.save(app("web"), { n: 4 });
    await space.cluster.request("DELETE", `${space.path}/${namesOf(app("web")).sha1}`); // As Radius deletes.
    const addField = (versions: any[]) => schemaOf(versions).properties.note = { type: "string", default: "new" };
    await changeCrd(space, addField, ({ body }) => body.items[0].note === "new");
    await store.save(app("last"), { n: 5 });

    const events = await heard;
    const summaries = events.map(({ type, entry }) => `${type} ${entry.data.n}`);
    assertEquals(summaries, ["added 3", "deleted 3", "modified 4", "deleted 4", "added 5"]);
    gateway.intercept = () => false;
    assertEquals((await take(cutOff, 5)).map(({ entry }) => entry), events.map(({ entry }) => entry));
  });

  it("names a schema that would drop data, and neither stores nor reads what is left", async () => {
    await using space = await newSpace();
    const store = await space.openAsUser();
    const saved = await store.save(app("web"), { n: 1 });
    const drops = [
      (versions: any[]) => schemaOf(versions).properties.entries.items.properties.data = { type: "object" },
      (versions: any[]) => delete schemaOf(versions).properties.entries,
    ];
    for (const drop of drops) {
      await changeCrd(space, drop, (reply) => !hasData(reply));
      try {
        await assertRejects(() => store.create(app("new"), { n: 1 }), InvalidError, "schema");
        await assertRejects(() => store.find(saved.id), InvalidError, "schema");
        await assertRejects(() => store.query(EVERYTHING), InvalidError, "schema");
        await assertRejects(() => store.update(saved.id, (data) => ({ ...data, m: 1 })), InvalidError, "schema");
      } finally {
        await changeCrd(space, () => {}, hasData);
      }
      assertEquals((await store.query(EVERYTHING)).items, [saved]);
    }
  });

  it("names a version that is no longer served, and works again when it is", async () => {
    await using space = await newSpace();
    const store = await space.openAsUser();
    const saved = await store.save(app("web"), { n: 1 });
    await changeCrd(space, ([version]) => version.served = false, ({ status }) => status === 404);
    try {
      for (const call of everyCall(store)) await assertRejects(call, InvalidError, "v1alpha1");
      await assertRejects(() => installCrd(space.cluster.url, { timeoutMs: 5000 }), InvalidError, "v1alpha1");
    } finally {
      await changeCrd(space, () => {}, isListed);
    }
    assertEquals(await store.get(saved.id), saved);
  });

  it("names a CRD that is being deleted or is gone, and carries on with a new one", async () => {
    await using space = await newSpace();
    const store = await space.openAsUser();
    const held = await store.save(app("held"), {});
    const { sha1 } = namesOf(held.id);
    await space.patch(sha1, { metadata: { finalizers: ["example.com/keep"] } });
    const cache = await store.cache(EVERYTHING);
    await space.cluster.request("DELETE", PATH);
    try {
      await waitFor("the deletion to begin", async () => (await space.objects())[0].metadata.deletionTimestamp);
      await assertRejects(() => store.create(app("web"), {}), InvalidError, "CRD resources.ucp.dev is being deleted");
      assertEquals((await cache.get(held.id)).data, {});
    } finally {
      await space.patch(sha1, { metadata: { finalizers: null } });
      await waitFor("the CRD to go", async () => (await space.cluster.request("GET", space.path)).status === 404);
      await assertRejects(() => store.find(held.id), InvalidError, "installCrd()");
      await installCrd(space.cluster.url);
    }
    assertEquals(await store.find(held.id), undefined);
    await store.create(held.id, { n: 2 });
    const events = await take(store.watch(EVERYTHING, { after: held.revision }), 2);
    assertEquals(events.map(({ type }) => type), ["deleted", "added"]);
  });
}
