import { setTimeout as sleep } from "node:timers/promises";
import { openStore } from "../../../mod.ts";
import { type PostgresCluster, startPostgres, startProxy } from "../../../src/testing/servers/mod.ts";
import type { Value } from "../history.ts";
import type { Random } from "../random.ts";
import { StoreClient } from "../workload/client.ts";
import { herdAwayFrom, hold, networkFaults } from "./network_faults.ts";
import { optionsFor, parseEnvelope, type Replay, rotated, ServerLog, type Target } from "./target.ts";

/**
 * A primary and two replicas, each behind a proxy. Each commit waits for one replica, and a failover promotes the one
 * that has received the most, so that it loses nothing.
 */
export async function postgresTarget(count: number): Promise<Target> {
  await using stack = new AsyncDisposableStack();
  const postgres = stack.use(
    await startPostgres({ replicas: 2, settings: { synchronous_standby_names: "ANY 1 (*)" } }),
  );
  const { members } = postgres;
  const proxies = await Promise.all(members.map(async ({ endpoint }) => stack.use(await startProxy(endpoint))));
  const endpoints = proxies.map(({ endpoint }) => endpoint);
  const clients = await Promise.all(Array.from({ length: count }, async (_, index) => {
    const options = { ...optionsFor(index), postgres: { historyRevisions: 2 ** 40, historyBytes: 2 ** 40 } };
    const store = stack.use(await openStore<Value>(postgres.urlOf(rotated(endpoints, index)), options));
    await store.status();
    return new StoreClient(`client-${index}`, store);
  }));
  await postgres.caughtUp();

  const log = new ServerLog(replayLog(postgres));
  const compact = () =>
    log.compact(async (revision) => void await postgres.primary.query("SELECT ratchet.compact($1)", [revision]));
  const victim = (random: Random) => random.pick([...members, postgres.primary]);
  const makeStale = (begin: "pauseReplay" | "cutOff", end: "resumeReplay" | "heal") => async (random: Random) => {
    const replica = random.pick(postgres.replicas);
    await replica[begin]();
    await sleep(800);
    await herdAwayFrom(proxies.filter((_, index) => members[index] !== replica), random);
    await replica[end]();
  };

  const resources = stack.move();
  return {
    description: `Postgres ${postgres.version}, a primary and two replicas`,
    clients,
    endpoints,
    log,
    faults: {
      ...networkFaults(proxies),
      "pause-replay": makeStale("pauseReplay", "resumeReplay"),
      "cut-off": makeStale("cutOff", "heal"),
      "freeze": async (random) => {
        const member = victim(random);
        await member.freeze();
        await hold(random);
        await member.thaw();
      },
      "kill": async (random) => {
        const member = victim(random);
        await member.kill();
        await hold(random);
        await member.restart();
      },
      "rolling-restart": async (random) => {
        for (const member of random.shuffled(members)) await member.restart({ graceful: true });
      },
      "failover": async () => {
        const old = postgres.primary;
        // What a primary replays after a crash is visible before any replica has it.
        await postgres.caughtUp();
        await old.kill();
        const received = await Promise.all(postgres.replicas.map(async (replica) => {
          await replica.cutOff();
          const sql = "SELECT greatest(pg_last_wal_receive_lsn(), pg_last_wal_replay_lsn()) - '0/0' AS bytes";
          return Number((await replica.query(sql))[0].bytes);
        }));
        await postgres.replicas[received.indexOf(Math.max(...received))].promote();
        await old.rejoin();
      },
      "compact": compact,
      "compact-past-watches": async (random) => {
        const replica = random.pick(postgres.replicas);
        await replica.pauseReplay();
        await hold(random);
        await compact();
        await replica.resumeReplay();
      },
    },
    [Symbol.asyncDispose]: () => resources.disposeAsync(),
  };
}

function replayLog(postgres: PostgresCluster): Replay {
  return async (after) => {
    const rows = await postgres.primary.query<{ key: string; revision: number; value: string | null }>(
      "SELECT key, revision::int, value FROM ratchet.log WHERE revision > $1 ORDER BY revision, ordinal",
      [after],
    );
    return {
      revision: rows.at(-1)?.revision ?? after,
      rows: rows.filter(({ key }) => !key.startsWith("ratchet|")).map(({ key, revision, value }) => ({
        storedKey: key,
        revision,
        entry: value === null ? undefined : parseEnvelope(value),
      })),
    };
  };
}
