import { assertEquals, assertRejects } from "@std/assert";
import { afterAll, beforeAll, describe, it } from "@std/testing/bdd";
import { DeniedError, InvalidError, openStore } from "../../../mod.ts";
import { installCrd, role } from "../../../src/backends/kubernetes/mod.ts";
import { startKubernetes } from "../../../src/testing/servers/kubernetes/cluster.ts";
import type { KubernetesCluster } from "../../../src/testing/servers/kubernetes/types.ts";
import { describeWithKubernetes } from "../../support/servers.ts";
import { collisionTests } from "./server/collisions.ts";
import { connectionTests, everyCall } from "./server/connection.ts";
import { expiryTests } from "./server/expiry.ts";
import { faultTests } from "./server/faults.ts";
import { identityTests } from "./server/identity.ts";
import { orderingTests } from "./server/ordering.ts";
import { radiusTests } from "./server/radius.ts";
import { EVERYTHING, Space } from "./support.ts";

// Servers are slow to start, so all of these share one cluster.
describeWithKubernetes("the Kubernetes backend", () => {
  let cluster: KubernetesCluster;
  const newSpace = () => Space.in(cluster);
  beforeAll(async () => void (cluster = await startKubernetes({ apiServers: 2, installCrd: false })));
  afterAll(() => cluster.stop());

  it("says what to do about a missing CRD, and works as soon as installCrd returns", async () => {
    await using store = await openStore<object>(cluster.url);
    const user = await cluster.createUser(role(cluster.namespace));
    for (const call of everyCall(store)) await assertRejects(call, InvalidError, "installCrd()");
    await assertRejects(() => installCrd(user.url), DeniedError, "administrator");

    await installCrd(cluster.url);
    assertEquals((await store.status()).map(({ healthy }) => healthy), [true, true]);
    assertEquals(await store.count(EVERYTHING), 0);
    await installCrd({ kubeconfig: user.kubeconfig });
  });

  describe("with the CRD", () => {
    beforeAll(() => installCrd(cluster.url));
    describe("beside Radius", () => radiusTests(newSpace));
    describe("with colliding names", () => collisionTests(newSpace));
    describe("with TTLs", () => expiryTests(newSpace));
    describe("ordering", () => orderingTests(newSpace));
    describe("under faults", () => faultTests(newSpace));
    describe("connecting", () => connectionTests(newSpace));
    describe("as the kubeconfig's user", () => identityTests(newSpace));
  });
});
