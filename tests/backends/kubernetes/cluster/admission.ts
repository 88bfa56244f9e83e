import { assert, assertEquals, assertRejects } from "@std/assert";
import { it } from "@std/testing/bdd";
import { createServer } from "node:https";
import { json } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { DeniedError, InvalidError } from "../../../../mod.ts";
import { role } from "../../../../src/backends/kubernetes/mod.ts";
import { waitFor } from "../../../../src/testing/servers/wait_for.ts";
import { listen } from "../server/gateway.ts";
import { app, EVERYTHING, namesOf, type NewSpace, type Space, take, times } from "../support.ts";

const ADMISSION = "/apis/admissionregistration.k8s.io/v1";
const RBAC = "/apis/rbac.authorization.k8s.io/v1";
const RULES = [{ apiGroups: ["ucp.dev"], apiVersions: ["*"], resources: ["resources"], operations: ["*"] }];

interface Review {
  uid: string;
  name: string;
  operation: string;
}

function inSpace({ namespace }: Space) {
  return { matchLabels: { "kubernetes.io/metadata.name": namespace } };
}

/** Waits until a dry run of creating the object `name` gets a status that `isInForce` accepts. */
function probe({ cluster, path }: Space, name: string, isInForce: (status: number) => boolean) {
  const object = { apiVersion: "ucp.dev/v1alpha1", kind: "Resource", metadata: { name } };
  const dryRun = () => cluster.request("POST", `${path}?dryRun=All`, object);
  return waitFor("the admission rule to take effect", async () => isInForce((await dryRun()).status));
}

/** Adds a webhook on the space's objects. `decide` returns its response, or nothing to leave the server waiting. */
async function addWebhook(space: Space, kind: "validating" | "mutating", decide: (review: Review) => object | void) {
  const { ca, cert, key } = space.cluster.certificates;
  const server = createServer({ cert, key }, async (incoming, response) => {
    // The API server drops its call when its own client gives up.
    const review = await json(incoming).catch(() => undefined) as { request: Review } | undefined;
    if (!review) return;
    const { request, ...type } = review;
    const verdict = request.name === "probe" ? { allowed: false } : decide(request);
    if (!verdict) return;
    response.setHeader("content-type", "application/json");
    response.end(JSON.stringify({ ...type, response: { uid: request.uid, ...verdict } }));
  });
  await space.apply(`${ADMISSION}/${kind}webhookconfigurations`, {
    webhooks: [{
      name: "guard.example.com",
      clientConfig: { url: `https://127.0.0.1:${await listen(space, server)}`, caBundle: btoa(ca) },
      rules: RULES,
      namespaceSelector: inSpace(space),
      admissionReviewVersions: ["v1"],
      sideEffects: "None",
      timeoutSeconds: 30,
    }],
  });
  await probe(space, "probe", (status) => status === 400);
}

/** Adds a policy that forbids every change to the objects whose names start with `resource.aaa`. */
async function addPolicy(space: Space) {
  const validations = [{ expression: "!request.name.startsWith('resource.aaa')", reason: "Forbidden" }];
  const matchConstraints = { resourceRules: RULES, namespaceSelector: inSpace(space) };
  await space.apply(`${ADMISSION}/validatingadmissionpolicies`, { spec: { matchConstraints, validations } });
  await space.apply(`${ADMISSION}/validatingadmissionpolicybindings`, {
    spec: { policyName: space.namespace, validationActions: ["Deny"] },
  });
  await probe(space, "resource.aaa.probe", (status) => status === 403);
}

/** Saves an entry that expires in a second, from a client that then goes away. */
async function abandon(space: Space, id: string) {
  await using store = await space.openAsUser();
  await store.save(id, {}, { ttl: 1 });
}

export function admissionTests(newSpace: NewSpace) {
  for (const kind of ["validating", "mutating"] as const) {
    it(`reads and watches without calling a ${kind} webhook`, async () => {
      await using space = await newSpace();
      const { revision: after } = await (await space.open()).query(EVERYTHING);
      const saved = await (await space.open()).keyspace("k").save("a", 1);
      let calls = 0;
      await addWebhook(space, kind, () => void calls++);
      const open = () => space.openAsUser({ timeoutMs: 5000 });
      assertEquals(await (await open()).find(app("none")), undefined);
      assertEquals((await (await open()).query(EVERYTHING)).items, []);
      assertEquals((await take((await open()).keyspace("k").watch({}, { after }), 1))[0].entry, saved);
      assertEquals((await (await open()).status())[0].healthy, true);
      assertEquals(calls, 0);
    });
  }

  it("reads past a hanging webhook as a user who has the Role's rules in every namespace", async () => {
    await using space = await newSpace();
    const { namespace: name } = space;
    await space.apply(`${RBAC}/clusterroles`, { rules: role(name).rules });
    await space.apply(`${RBAC}/clusterrolebindings`, {
      roleRef: { kind: "ClusterRole", name },
      subjects: [{ kind: "Group", name: `system:serviceaccounts:${name}` }],
    });
    await addWebhook(space, "mutating", () => {});
    const store = await space.openAsUser({ timeoutMs: 5000 });
    assertEquals([await store.find(app("none")), await store.count(EVERYTHING)], [undefined, 0]);
  });

  it("reads while more of its writes hang than a connection takes", async () => {
    await using space = await newSpace();
    const store = await space.openAsUser({ timeoutMs: 25_000 });
    const saved = await store.save(app("web"), {});
    let calls = 0;
    await addWebhook(space, "validating", () => void calls++);
    const hanging = new AbortController();
    const { signal } = hanging;
    let failures = 0;
    const writes = Array.from(
      { length: 100 },
      (_, i) => store.save(app(`new${i}`), {}, { signal }).catch(() => failures++),
    );
    await waitFor("the writes to hang", () => Promise.resolve(calls >= 96));
    assertEquals([await store.get(saved.id), failures], [saved, 0]);
    hanging.abort();
    await Promise.all(writes);
  });

  it("hides an expired entry whose sweep hangs, and does not wait for it on every read", async () => {
    await using space = await newSpace();
    await abandon(space, app("brief"));
    let calls = 0;
    await addWebhook(space, "validating", () => void calls++);
    await sleep(1000);
    const store = await space.openAsUser();
    for (let i = 0; i < 3; i++) {
      assertEquals([await store.find(app("brief")), await store.count(EVERYTHING)], [undefined, 0]);
    }
    assertEquals(calls, 1);
  });

  const obstacles = {
    "a policy forbids": addPolicy,
    "a webhook hangs on": (space: Space) =>
      addWebhook(space, "validating", ({ name }) => name.startsWith("resource.aaa") ? undefined : { allowed: true }),
  };
  for (const [obstacle, add] of Object.entries(obstacles)) {
    it(`expires 40 entries although ${obstacle} the removal of 20 others`, async () => {
      await using space = await newSpace();
      await times(20, (i) => abandon(space, app(`aaa${i}`)));
      await add(space);
      const store = await space.openAsUser();
      const { revision: after } = await store.query(EVERYTHING);
      await times(40, (i) => store.save(app(`web${i}`), {}, { ttl: 2 }));
      const events = await take(store.watch(EVERYTHING, { after, signal: AbortSignal.timeout(25_000) }), 80);
      assertEquals(events.filter(({ type }) => type === "deleted").length, 40);
      assertEquals(await store.count(EVERYTHING), 0);
    });
  }

  it("names a policy or a webhook that refuses a write, whatever status it picks", async () => {
    await using space = await newSpace();
    const store = await space.openAsUser({ timeoutMs: 5000 });
    await addPolicy(space);
    const error = await assertRejects(() => store.save(app("aaa"), {}), DeniedError, "admission");
    assert(!error.message.includes("Role"));
    let code = 0;
    await addWebhook(space, "validating", () => ({ allowed: false, status: { code, message: "not today" } }));
    for (code of [400, 401, 403, 404, 409, 410, 500]) {
      const refusal = await assertRejects(() => store.save(app("web"), {}), code === 400 ? InvalidError : DeniedError);
      assert(/admission.*not today/.test(refusal.message), refusal.message);
    }
  });

  it("deletes an emptied object once a webhook stops refusing that", async () => {
    await using space = await newSpace();
    const store = await space.openAsUser();
    await space.saveAsRadius(namesOf(app("web")).sha256, app("web"), {});
    let refusals = 0;
    await addWebhook(space, "validating", ({ operation }) => ({ allowed: operation !== "DELETE" || ++refusals > 1 }));
    await store.delete(app("web"));
    await waitFor("the object to go", async () => (await space.objects()).length === 0);
    assertEquals(refusals, 2);
  });
}
