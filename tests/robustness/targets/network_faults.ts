import { setTimeout as sleep } from "node:timers/promises";
import type { FaultProxy } from "../../../src/testing/servers/mod.ts";
import type { Random } from "../random.ts";
import type { Fault } from "./target.ts";

/** From shorter than one attempt to longer than an election. */
export function hold(random: Random): Promise<void> {
  return sleep(random.between(400, 2200));
}

export async function freeze(server: { freeze(): unknown; thaw(): unknown }, random: Random): Promise<void> {
  await server.freeze();
  await hold(random);
  await server.thaw();
}

/** Cuts connections again and again, which drives clients round the ring and onto whichever endpoint is spared. */
export async function herdAwayFrom(proxies: readonly FaultProxy[], random: Random): Promise<void> {
  for (let times = random.between(3, 6); times > 0; times--) {
    await sleep(random.between(150, 350));
    for (const proxy of proxies) proxy.disconnect();
  }
  await sleep(200);
}

/** Faults between the clients and the servers. `primary` gives the one proxy that writes need, if there is such. */
export function networkFaults(proxies: readonly FaultProxy[], primary?: () => FaultProxy): Record<string, Fault> {
  const onSome = (begin: (proxy: FaultProxy, random: Random) => void): Fault => async (random) => {
    // Clients gather on whichever endpoint failed least lately, so a single one may well be idle.
    const spared = random.below(2);
    const struck = random.shuffled(proxies).slice(spared);
    for (const proxy of struck) begin(proxy, random);
    await hold(random);
    for (const proxy of proxies) proxy.heal();
    const isOutage = primary ? struck.includes(primary()) : spared === 0;
    return isOutage ? "outage" : "failover";
  };
  return {
    "drop-replies": onSome((proxy) => proxy.dropReplies()),
    "delay-replies": onSome((proxy, random) => proxy.delayReplies(random.pick([30, 200, 900]))),
    "black-hole": onSome((proxy) => proxy.blackHole()),
    "lose-replies": async (random) => {
      for (let times = random.between(4, 8); times > 0; times--) {
        for (const proxy of proxies) proxy.loseNextReply();
        await sleep(random.between(100, 300));
      }
      for (const proxy of proxies) proxy.heal();
      return "failover";
    },
  };
}
