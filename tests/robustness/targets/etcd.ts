import { setTimeout as sleep } from "node:timers/promises";
import type { Backend } from "../../../mod.ts";
import { EtcdBackend } from "../../../src/backends/etcd/mod.ts";
import { bodyOf, request } from "../../../src/testing/servers/request.ts";
import { type EtcdMember, startBalancer, startEtcd, startProxy } from "../../../src/testing/servers/mod.ts";
import type { Impact, Value } from "../history.ts";
import type { Random } from "../random.ts";
import { StoreClient } from "../workload/client.ts";
import { replayEtcd } from "./etcd_replay.ts";
import { Front } from "./fronts.ts";
import { THIS_CHECKOUT } from "./library.ts";
import { freeze, herdAwayFrom, hold, networkFaults } from "./network_faults.ts";
import { optionsFor, parseEnvelope, ServerLog, type Setup, type Target } from "./target.ts";

interface EtcdSetup extends Setup {
  /** Puts a defect between each store and its backend. */
  alter?(backend: Backend): Backend;
}

/**
 * Three members, each behind a proxy. Every third client knows only the address of a balancer in front of the proxies.
 */
export async function etcdTarget(
  count: number,
  { via, library = THIS_CHECKOUT, alter }: EtcdSetup = {},
): Promise<Target> {
  await using stack = new AsyncDisposableStack();
  const etcd = stack.use(await startEtcd({ members: 3 }));
  const { members } = etcd;
  const proxies = await Promise.all(etcd.endpoints.map(async (endpoint) => stack.use(await startProxy(endpoint))));
  const endpoints = proxies.map(({ endpoint }) => endpoint);
  const front = stack.use(new Front(via));
  await front.serveEtcd(endpoints);
  const balancer = stack.use(await startBalancer(front.endpointsOf(0)));
  const clients = await Promise.all(Array.from({ length: count }, async (_, index) => {
    const known = index % 3 === 1 ? [balancer.endpoint] : front.endpointsOf(index);
    const backend = alter ? alter(new EtcdBackend({ endpoints: known })) : `etcd://${known.join(",")}`;
    return new StoreClient(`client-${index}`, stack.use(await library.openStore<Value>(backend, optionsFor(index))));
  }));

  const log = new ServerLog(replayEtcd(etcd, (_, value) => parseEnvelope(value)));
  const compact = () => log.compact((revision) => etcd.compact(revision));
  /** Strikes one member. Without the leader there is no quorum until the others have elected a new one. */
  const onOne =
    (strike: (member: EtcdMember, random: Random) => Promise<void>) => async (random: Random): Promise<Impact> => {
      const leader = await etcd.leader(), member = random.pick([...members, leader]);
      await strike(member, random);
      return member === leader ? "outage" : "failover";
    };
  const herdOnto = (member: EtcdMember, random: Random) =>
    herdAwayFrom(proxies.filter((_, index) => members[index] !== member), random);

  const resources = stack.move();
  return front.extend({
    description: `etcd ${etcd.version}, three members`,
    clients,
    traits: { settlesWithinMs: optionsFor(0).timeoutMs },
    endpoints,
    log,
    faults: {
      ...networkFaults(proxies),
      "cut-off": onOne(async (member, random) => {
        await member.cutOff();
        await sleep(800);
        await herdOnto(member, random);
        await member.heal();
      }),
      "freeze": onOne(freeze),
      "kill": onOne(async (member, random) => {
        await member.kill();
        await hold(random);
        await Promise.all([member.restart(), herdOnto(member, random)]);
      }),
      "kill-all": async () => {
        await Promise.all(members.map((member) => member.kill()));
        await Promise.all(members.map((member) => member.restart()));
      },
      "rolling-restart": async (random) => {
        for (const member of random.shuffled(members)) await member.restart({ graceful: true });
        return "graceful";
      },
      "move-leader": async (random) => {
        const leader = await etcd.leader();
        await etcd.moveLeader(random.pick(members.filter((member) => member !== leader)));
        return "graceful";
      },
      "compact": () => compact().then(() => "graceful"),
      "compact-past-watches": async (random) => {
        for (const proxy of proxies) proxy.holdStreams();
        await hold(random);
        await compact();
        for (const proxy of proxies) if (random.oneIn(2)) proxy.disconnect();
        for (const proxy of proxies) proxy.heal();
        return "failover";
      },
      "depose": async (random) => {
        // With their watches held back, holders go on writing, and only the server can stop them.
        for (const proxy of proxies) proxy.holdStreams();
        const body = { key: btoa("ratchet|lock|"), range_end: btoa("ratchet|lock}") };
        const url = `http://${(await etcd.leader()).endpoint}/v3/kv/deleterange`;
        for (let times = random.between(3, 6); times > 0; times--) {
          bodyOf(await request("POST", url, { body }), "Deleting the tickets");
          await sleep(random.between(100, 300));
        }
        for (const proxy of proxies) proxy.heal();
        return "failover";
      },
    },
    [Symbol.asyncDispose]: () => resources.disposeAsync(),
  });
}
