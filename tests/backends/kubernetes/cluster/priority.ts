import { assert, assertEquals } from "@std/assert";
import { it } from "@std/testing/bdd";
import { request } from "node:https";
import { waitFor } from "../../../../src/testing/servers/wait_for.ts";
import { app, EVERYTHING, type NewSpace, type Space, take, times } from "../support.ts";

const FLOW_CONTROL = "/apis/flowcontrol.apiserver.k8s.io/v1";

/** Gives the space's user a priority level of a few seats and no queue. Returns a count of the server's 429s. */
async function restrict(space: Space) {
  const { cluster, namespace: name } = space;
  const limited = { nominalConcurrencyShares: 1, borrowingLimitPercent: 0, limitResponse: { type: "Reject" } };
  await space.apply(`${FLOW_CONTROL}/prioritylevelconfigurations`, { spec: { type: "Limited", limited } });
  await space.apply(`${FLOW_CONTROL}/flowschemas`, {
    spec: {
      priorityLevelConfiguration: { name },
      matchingPrecedence: 500,
      rules: [{
        subjects: [{ kind: "Group", group: { name: `system:serviceaccounts:${name}` } }],
        resourceRules: [{ verbs: ["*"], apiGroups: ["*"], resources: ["*"], namespaces: ["*"], clusterScope: true }],
      }],
    },
  });
  const level = await cluster.request<{ metadata: { uid: string } }>(
    "GET",
    `${FLOW_CONTROL}/prioritylevelconfigurations/${name}`,
  );
  const headers = { authorization: `Bearer ${(await space.user()).token}` };
  const options = { ca: cluster.certificates.ca, headers, agent: false };
  await waitFor("the priority level to take effect", () =>
    new Promise((resolve, reject) => {
      request(`${cluster.endpoints[0]}${space.path}/none`, options, (reply) => {
        resolve(reply.resume().headers["x-kubernetes-pf-prioritylevel-uid"] === level.body.metadata.uid);
      }).on("error", reject).end();
    }));
  return async () => {
    const { body } = await cluster.request<string>("GET", "/metrics");
    const line = new RegExp(`^apiserver_flowcontrol_rejected_requests_total.*${name}.* (\\d+)$`, "m");
    return Number(line.exec(body)?.[1] ?? 0);
  };
}

export function priorityTests(newSpace: NewSpace) {
  it("replays 300 changes in order, and is turned away only a few times", async () => {
    await using space = await newSpace();
    const writer = await space.open();
    await times(300, (i) => writer.save(app(`web${i}`), { n: 1 }));
    const after = writer.revision;
    const revisions: number[] = [];
    await times(300, async (i) => revisions.push(Number((await writer.save(app(`web${i}`), { n: 2 })).revision)));
    const rejections = await restrict(space);

    const store = await space.openAsUser();
    const events = await take(store.watch(EVERYTHING, { after, signal: AbortSignal.timeout(60_000) }), 300);
    assertEquals(events.map(({ entry }) => Number(entry.revision)), revisions.sort((a, b) => a - b));
    const count = await rejections();
    assert(count > 0 && count < 60, `${count} rejections`);
  });

  it("gets a burst of calls through, and pages of entries that share a name", async () => {
    await using space = await newSpace();
    const writer = await space.open();
    await times(160, (i) => writer.save(app("web", `group${i}`), {}));
    const rejections = await restrict(space);
    const open = () => space.openAsUser({ timeoutMs: 30_000 });
    assertEquals((await (await open()).query(EVERYTHING)).items.length, 160);
    const store = await open();
    await Promise.all(Array.from({ length: 30 }, (_, i) => store.update(app("web", `group${i}`), () => ({ i }))));
    const count = await rejections();
    assert(count > 0 && count < 200, `${count} rejections`);
  });
}
