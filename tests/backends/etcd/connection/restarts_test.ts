import { assertEquals } from "@std/assert";
import { it } from "@std/testing/bdd";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { fileURLToPath } from "node:url";
import { startBalancer } from "../../../../src/testing/mod.ts";
import { eventually } from "../../../support/apps.ts";
import { describeWithEtcd } from "../../../support/servers.ts";
import { SETUPS, startCluster, startFollowing } from "../support.ts";

const SCRIPT = fileURLToPath(new URL("busy_process.ts", import.meta.url));

function startBusyProcess(...args: string[]) {
  const child = spawn(Deno.execPath(), ["run", "-A", SCRIPT, ...args], { stdio: ["pipe", "pipe", "inherit"] });
  const exited = once(child, "close");
  let output = "";
  child.stdout.on("data", (chunk) => output += chunk);
  child.stdin.on("error", () => {});
  return {
    isBusy: () => output.includes("busy"),
    async finish() {
      child.stdin.end();
      assertEquals(await exited, [0, null]);
      return JSON.parse(output.trim().split("\n").at(-1)!);
    },
    [Symbol.dispose]: () => void child.kill(),
  };
}

describeWithEtcd("graceful restarts of etcd", () => {
  for (const [setup, secured] of SETUPS) {
    it(`crash none of six busy processes, and lose or repeat no write, ${setup}`, async () => {
      await using cluster = await startCluster(secured, { members: 3 });
      const { endpoints, members } = cluster.etcd;
      await using balancer = await startBalancer(endpoints);
      using stack = new DisposableStack();
      const [a, b, c] = endpoints, options = JSON.stringify({ etcd: cluster.etcdOptions });
      const processes = [a, [a, b, c], [b, c, a], [c, a, b], balancer.endpoint, balancer.endpoint]
        .map((known, n) => stack.use(startBusyProcess(`etcd://${known}`, `p${n}`, options)));
      await eventually(() => processes.every(({ isBusy }) => isBusy()));
      for (const member of members) await member.restart({ graceful: true });
      const reports = await Promise.all(processes.map(({ finish }) => finish()));
      for (const { acknowledged, stored, seen } of reports) assertEquals([stored, seen], [acknowledged, acknowledged]);
      // The first knows only one member, and has nowhere to go while that is down.
      assertEquals(reports.slice(1).map(({ unavailable }) => unavailable), [0, 0, 0, 0, 0]);
    });

    it(`leave a lone member's watch and cache running, ${setup}`, async () => {
      await using cluster = await startCluster(secured);
      await using store = await cluster.open();
      const following = await startFollowing(store);
      await cluster.etcd.members[0].restart({ graceful: true });
      await following.check();
    });
  }
});
