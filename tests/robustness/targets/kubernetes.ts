import { setTimeout as sleep } from "node:timers/promises";
import { role } from "../../../src/backends/kubernetes/mod.ts";
import { startKubernetes, startProxy } from "../../../src/testing/servers/mod.ts";
import type { Value } from "../history.ts";
import { StoreClient } from "../workload/client.ts";
import { replayEtcd } from "./etcd_replay.ts";
import { Front } from "./fronts.ts";
import { THIS_CHECKOUT } from "./library.ts";
import { freeze, herdAwayFrom, hold, networkFaults } from "./network_faults.ts";
import { optionsFor, parseEnvelope, type Row, ServerLog, type Setup, type Target } from "./target.ts";

/** Two API servers, each behind a proxy, and clients with only the documented Role. The true order comes from the etcd beneath them. */
export async function kubernetesTarget(count: number, { via, library = THIS_CHECKOUT }: Setup = {}): Promise<Target> {
  await using stack = new AsyncDisposableStack();
  const cluster = stack.use(await startKubernetes({ apiServers: 2 }));
  const { apiServers, etcd, namespace } = cluster;
  const { kubeconfig } = await cluster.createUser(role(namespace));
  const proxies = await Promise.all(
    cluster.endpoints.map(async (url) => stack.use(await startProxy(new URL(url).host))),
  );
  const front = stack.use(new Front(via));
  await front.serveKubernetes(proxies.map(({ endpoint }) => endpoint), cluster.certificates);
  const clients = await Promise.all(Array.from({ length: count }, async (_, index) => {
    const kubernetes = { kubeconfig, servers: front.endpointsOf(index).map((endpoint) => `https://${endpoint}`) };
    const options = { ...optionsFor(index), attemptTimeoutMs: 1500, timeoutMs: 6000, kubernetes };
    const store = stack.use(await library.openStore<Value>(`kubernetes://${namespace}`, options));
    return new StoreClient(`client-${index}`, store);
  }));

  const log = new ServerLog(replayEtcd(etcd, parseObject));
  const compact = () => log.compact((revision) => etcd.compact(revision));
  const { body: { gitVersion } } = await cluster.request<{ gitVersion: string }>("GET", "/version");

  const resources = stack.move();
  return front.extend({
    description: `two kube-apiservers ${gitVersion} on etcd ${etcd.version}`,
    clients,
    traits: { writesOneKey: true },
    endpoints: proxies.map(({ endpoint }) => endpoint),
    log,
    faults: {
      ...networkFaults(proxies),
      "hold-behind": async (random) => {
        const index = random.below(2);
        await apiServers[index].holdBehind();
        await sleep(800);
        await herdAwayFrom([proxies[1 - index]], random);
        await apiServers[index].release();
      },
      "freeze": (random) => freeze(random.pick(apiServers), random),
      "kill": (random) => random.pick(apiServers).restart(),
      "graceful-restart": async (random) => {
        const index = random.below(2);
        let isBack = false;
        const restarted = apiServers[index].restart({ graceful: true }).finally(() => isBack = true);
        // Clients would otherwise stay on the other server, and never meet this one while it stops and starts.
        const herd = async () => {
          while (!isBack) await herdAwayFrom([proxies[1 - index]], random).then(() => sleep(300));
        };
        await Promise.all([restarted, herd()]);
      },
      "compact": compact,
      "compact-past-cache": async (random) => {
        const server = random.pick(apiServers);
        await server.holdBehind();
        await hold(random);
        await compact();
        await server.release();
      },
    },
    [Symbol.asyncDispose]: () => resources.disposeAsync(),
  });
}

function parseObject(key: string, text: string): Row["entry"] {
  if (!key.startsWith("/registry/ucp.dev/")) return undefined;
  const [entry] = JSON.parse(text).entries ?? [];
  if (!entry) return undefined;
  // A plain key's value is kept as text.
  const value = "text" in entry.data ? parseEnvelope(entry.data.text)?.value : entry.data;
  return value && { id: entry.id, value };
}
