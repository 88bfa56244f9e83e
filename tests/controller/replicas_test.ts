import { assert, assertEquals } from "@std/assert";
import { it } from "@std/testing/bdd";
import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { openStore } from "../../mod.ts";
import { EtcdBackend } from "../../src/backends/etcd/mod.ts";
import { type FaultProxy, startEtcd, startProxy } from "../../src/testing/mod.ts";
import { app, APPS, eventually, times } from "../support/apps.ts";
import { describeWithEtcd } from "../support/servers.ts";

const pathOf = (file: string) => fileURLToPath(new URL(file, import.meta.url));
const PATIENCE_MS = 90_000;

interface Replica {
  child: ChildProcess;
  proxies: FaultProxy[];
}

/** Each deposes a leader that is in the middle of a run, and gives the way to bring it back. */
const FAULTS = {
  freeze({ child }: Replica) {
    process.kill(child.pid!, "SIGSTOP");
    return () => process.kill(child.pid!, "SIGCONT");
  },
  "cut off"({ proxies }: Replica) {
    for (const proxy of proxies) proxy.blackHole();
    return () => proxies.forEach((proxy) => proxy.heal());
  },
  kill({ child }: Replica) {
    child.kill("SIGKILL");
    return () => {};
  },
};

/** Runs three replicas through some faults, and gives the writes that were made by one that did not hold the lock. */
async function deposedWrites(fence: "on" | "off", faults: (keyof typeof FAULTS)[]) {
  await using etcd = await startEtcd({ members: 3 });
  const backend = new EtcdBackend({ endpoints: etcd.endpoints });
  await using user = await openStore(backend, { timeoutMs: 30_000 });
  await using cleanups = new AsyncDisposableStack();
  const replicas = new Map<string, Replica>();
  for (const name of "abc") {
    const proxies = await Promise.all(etcd.endpoints.map(async (endpoint) => cleanups.use(await startProxy(endpoint))));
    const args = [pathOf("replica_process.ts"), `etcd://${proxies.map(({ endpoint }) => endpoint)}`, name, fence];
    const child = spawn(Deno.execPath(), ["run", "-A", `--config=${pathOf("../../deno.json")}`, ...args], {
      stdio: ["ignore", "pipe", "inherit"],
    });
    const exited = once(child.on("error", () => {}), "close");
    child.stdout.resume();
    cleanups.defer(async () => void (child.kill("SIGKILL"), await exited));
    replicas.set(name, { child, proxies });
  }

  let wanted = 0;
  const askForWork = () => (wanted++, Promise.all(times(4, (n) => user.save(app(n), { wanted }))));
  const converged = () =>
    eventually(
      async () => await user.count({ ...APPS, filters: [{ field: "done", value: wanted }] }) === 4,
      PATIENCE_MS,
    );
  const allQueued = () =>
    eventually(async () => (await user.locks()).find(({ waiting }) => waiting.length === 2), PATIENCE_MS);

  for (const fault of faults) {
    const { holder, token } = (await allQueued())!;
    const leader = replicas.get(holder)!;
    // Under load the lock may move on by itself, and then the fault strikes a bystander.
    const working = Promise.race([...replicas.values()].map(({ child }) => once(child.stdout!, "data")));
    await askForWork();
    await working;
    const undo = FAULTS[fault](leader);
    await eventually(async () => (await user.locks()).some((lock) => lock.token !== token), PATIENCE_MS);
    await converged();
    undo();
    if (fault !== "kill") await allQueued();
    await askForWork();
    await converged();
  }

  // The server's own history tells who held the lock just before each write.
  const signed = [];
  for await (const event of user.watch(APPS, { after: "1" })) {
    if (event.type === "bookmark") continue;
    if (event.entry.data.token) signed.push(event.entry);
    if (
      event.entry.data.done === wanted &&
      new Set(signed.filter(({ data }) => data.done === wanted).map(({ id }) => id)).size === 4
    ) break;
  }
  assert(signed.length >= 8 * faults.length);
  const deposed = [];
  for (const write of signed) {
    const { kvs } = await backend.client.getAll().prefix("ratchet|lock|leader|").revision(Number(write.revision) - 1)
      .exec();
    const oldest = Math.min(...kvs.map(({ create_revision }) => Number(create_revision)));
    if (write.data.token !== String(oldest)) deposed.push(write);
  }
  return deposed;
}

describeWithEtcd("a controller's replicas on a three-member etcd", () => {
  it("converge, and none writes once it is deposed, when leaders are frozen, cut off and killed", async () => {
    assertEquals(await deposedWrites("on", ["freeze", "cut off", "kill"]), []);
  });

  it("do write once they are deposed, with the fence turned off", async () => {
    assert((await deposedWrites("off", ["freeze"])).length > 0);
  });
});
