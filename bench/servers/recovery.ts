import { openStore } from "../../mod.ts";
import { startEtcd } from "../../src/testing/mod.ts";
import { OUTAGES, stageOutage } from "../../tests/support/outages.ts";
import { expect, percentile } from "./measure.ts";

const ROUNDS = 3, CLIENTS = 6, CALLERS = 8;

/** How long calls take to leave a failed endpoint, on default options, as a Markdown table. */
export async function recoveryTable(): Promise<string> {
  const rows = ["| The follower in use is | A read | A write | A watch's next event |", "| --- | --- | --- | --- |"];
  for (const outage of OUTAGES) {
    const cells: string[] = [outage];
    // Each gets a cluster of its own, so that it is not helped by another call that has already moved the store.
    for (const call of ["read", "write", "watchEvent"] as const) {
      const times: number[] = [];
      while (times.length < ROUNDS) {
        await using stage = await stageOutage(outage);
        const began = performance.now();
        await stage.begin();
        await stage[call]();
        times.push(performance.now() - began);
      }
      cells.push(`${(percentile(times, 0.5) / 1000).toFixed(2)} s`);
    }
    rows.push(`| ${cells.join(" | ")} |`);
  }
  return rows.join("\n");
}

/** Restarts three members in turn under busy stores with default options, and tells how their calls fared. */
export async function rollingRestart(): Promise<string> {
  await using cluster = await startEtcd({ members: 3 });
  let isRestarting = true, succeeded = 0, failed = 0, slowestMs = 0;
  const clients = Array.from({ length: CLIENTS }, async (_, client) => {
    const endpoints = cluster.endpoints.map((_, n, all) => all[(n + client) % all.length]);
    await using store = await openStore(`etcd://${endpoints}`);
    const counters = store.keyspace<number>(`client-${client}`);
    await Promise.all(Array.from({ length: CALLERS }, async (_, caller) => {
      while (isRestarting) {
        const began = performance.now();
        await counters.update(`${caller}`, (n) => n + 1, { initial: 0 }).then(() => succeeded++, () => failed++);
        slowestMs = Math.max(slowestMs, performance.now() - began);
      }
    }));
    return (await counters.query({})).items.reduce((sum, { data }) => sum + data, 0);
  });
  for (const member of cluster.members) await member.restart({ graceful: true });
  isRestarting = false;
  const stored = (await Promise.all(clients)).reduce((sum, count) => sum + count);
  if (failed === 0) expect(stored, succeeded);
  const calls = (succeeded + failed).toLocaleString("en-US");
  return `In a rolling restart, ${failed} of ${calls} updates failed, and the slowest took ${
    (slowestMs / 1000).toFixed(2)
  } s.`;
}
