import { assertEquals } from "@std/assert";
import { it } from "@std/testing/bdd";
import { ETCD_API } from "../../robustness/middlebox/grpc.ts";
import { startHttpMiddlebox } from "../../robustness/middlebox/http.ts";
import { Middlebox } from "../../robustness/middlebox/middlebox.ts";
import { sleep } from "../../support/apps.ts";
import { describeWithEtcd } from "../../support/servers.ts";
import { newGroup, sharedCluster } from "./support.ts";

const BYSTANDER = "bystander";

/** Swallows the request with this number. The bystander's reads do not count. */
function swallowing(number: number) {
  const middlebox = new Middlebox();
  const relay = middlebox.relay.bind(middlebox);
  let seen = 0;
  middlebox.relay = async (exchange) => {
    const counts = !exchange.body.includes(BYSTANDER);
    if (counts) seen++;
    if (!counts || seen !== number) await relay(exchange);
  };
  return { middlebox, hasSwallowed: () => seen >= number };
}

describeWithEtcd("a lone endpoint that swallows one request, and answers the others", () => {
  const cluster = sharedCluster(false);

  for (const [index, request] of ["preflight", "entry's lease", "receipts' lease", "transaction"].entries()) {
    it(`lets a first write through without its ${request}`, async () => {
      const { middlebox, hasSwallowed } = swallowing(index + 1);
      const options = { api: ETCD_API, version: "HTTP/2", servers: cluster.etcd.endpoints } as const;
      await using stack = new AsyncDisposableStack();
      const { endpoint } = stack.adopt(await startHttpMiddlebox(middlebox, options), (one) => one.close());
      // The call ends before the time limit of a request that calls share.
      const store = stack.use(await cluster.open(endpoint, { timeoutMs: 4900, attemptTimeoutMs: 600 }));
      const { id } = newGroup();
      let isSaving = true;
      const saving = store.save(id("a"), { n: 1 }, { ttl: 600 }).finally(() => isSaving = false);
      const keepReading = async () => {
        while (isSaving) await Promise.all([store.find(id(BYSTANDER)), sleep(50)]);
      };
      const [saved] = await Promise.all([saving, keepReading()]);
      assertEquals([hasSwallowed(), (await store.get(id("a"))).revision], [true, saved.revision]);
    });
  }
});
