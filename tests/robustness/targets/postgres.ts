import { setTimeout as sleep } from "node:timers/promises";
import {
  type PostgresCluster,
  type PostgresMember,
  startPostgres,
  startProxy,
} from "../../../src/testing/servers/mod.ts";
import { startMovable } from "../../support/movable.ts";
import type { Impact, Value } from "../history.ts";
import type { Random } from "../random.ts";
import { StoreClient } from "../workload/client.ts";
import { Front } from "./fronts.ts";
import { THIS_CHECKOUT } from "./library.ts";
import { freeze, herdAwayFrom, hold, networkFaults } from "./network_faults.ts";
import { type Fault, optionsFor, parseEnvelope, type Replay, ServerLog, type Setup, type Target } from "./target.ts";

/** More history than any run makes, since the log must be copied before it is compacted. */
const KEEP_ALL = 2 ** 40;
const POOL_SIZE = 8;
/** Shorter than the time for which the replicas go away. */
const STATEMENT_TIMEOUT_MS = 1000;
const DELETE_TICKETS = JSON.stringify([{ op: "delete", key: "ratchet|lock|", range_end: "ratchet|lock}", last: true }]);

/**
 * A primary and two replicas, each behind a proxy. Each commit waits for one replica, and a failover promotes the one
 * that has received the most, so that it loses nothing. The role has a `statement_timeout`. Every third client knows only
 * one name, which follows the primary, late.
 */
export async function postgresTarget(count: number, { via, library = THIS_CHECKOUT }: Setup = {}): Promise<Target> {
  await using stack = new AsyncDisposableStack();
  const postgres = stack.use(
    await startPostgres({ replicas: 2, settings: { synchronous_standby_names: "ANY 1 (*)" } }),
  );
  const { members } = postgres;
  await postgres.primary.query(`ALTER ROLE ratchet SET statement_timeout = ${STATEMENT_TIMEOUT_MS}`);
  const proxies = await Promise.all(members.map(async ({ endpoint }) => stack.use(await startProxy(endpoint))));
  const endpoints = proxies.map(({ endpoint }) => endpoint);
  const front = stack.use(new Front(via));
  await front.servePostgres(endpoints, postgres.urlOf);
  const primaryIndex = () => members.indexOf(postgres.primary);
  const name = stack.use(await startMovable(front.endpointsOf(0)[primaryIndex()]));
  const clients = await Promise.all(Array.from({ length: count }, async (_, index) => {
    const options = {
      ...optionsFor(index),
      postgres: { historyRevisions: KEEP_ALL, historyBytes: KEEP_ALL, maxConnections: POOL_SIZE },
    };
    const url = postgres.urlOf(index % 3 === 2 ? [name.endpoint] : front.endpointsOf(index));
    const store = stack.use(await library.openStore<Value>(url, options));
    await store.status();
    return new StoreClient(`client-${index}`, store);
  }));
  await postgres.caughtUp();

  const log = new ServerLog(replayLog(postgres));
  const compact = () =>
    log.compact(async (revision) => void await postgres.primary.query("SELECT ratchet.compact($1)", [revision]));
  const onOne = (strike: (member: PostgresMember, random: Random) => Promise<void>): Fault => async (random) => {
    const member = random.pick([...members, postgres.primary]);
    await strike(member, random);
    return member === postgres.primary ? "outage" : "failover";
  };
  const keepReplicasAway = async (random: Random) => {
    await Promise.all(postgres.replicas.map((replica) => replica.cutOff()));
    await sleep(STATEMENT_TIMEOUT_MS + random.between(200, 1200));
  };
  const failOver = async (random: Random) => {
    const old = postgres.primary;
    await old.kill();
    await (await furthestOf(postgres.replicas)).promote();
    await old.rejoin();
    await sleep(random.between(100, 500));
    name.pointTo(front.endpointsOf(0)[primaryIndex()]);
  };
  const makeStale = (begin: "pauseReplay" | "cutOff", end: "resumeReplay" | "heal") => async (random: Random) => {
    const replica = random.pick(postgres.replicas);
    await replica[begin]();
    await sleep(800);
    // The primary is spared too, since no other host could take its writes.
    await herdAwayFrom(proxies.filter((_, index) => ![replica, postgres.primary].includes(members[index])), random);
    await replica[end]();
    return "failover" as Impact;
  };

  const resources = stack.move();
  return front.extend({
    description: `Postgres ${postgres.version}, a primary and two replicas`,
    clients,
    traits: { settlesWithinMs: optionsFor(0).timeoutMs, replicasLead: true },
    endpoints,
    mostSockets: count * members.length * POOL_SIZE,
    log,
    faults: {
      ...networkFaults(proxies, () => proxies[primaryIndex()]),
      "pause-replay": makeStale("pauseReplay", "resumeReplay"),
      "cut-off": makeStale("cutOff", "heal"),
      "freeze": onOne(freeze),
      "kill": onOne(async (member, random) => {
        await member.kill();
        await hold(random);
        await member.restart();
      }),
      "rolling-restart": async (random) => {
        for (const member of random.shuffled(members)) await member.restart({ graceful: true });
      },
      "replicas-away": async (random) => {
        await keepReplicasAway(random);
        await Promise.all(postgres.replicas.map((replica) => replica.heal()));
      },
      "failover": async (random) => {
        // What a primary replays after a crash is visible before any replica has it.
        await postgres.caughtUp();
        await failOver(random);
      },
      "failover-while-waiting": async (random) => {
        await postgres.caughtUp();
        await keepReplicasAway(random);
        await failOver(random);
      },
      "compact": () => compact().then(() => "graceful"),
      "compact-past-watches": async (random) => {
        const replica = random.pick(postgres.replicas);
        await replica.pauseReplay();
        await hold(random);
        await compact();
        await replica.resumeReplay();
        return "failover";
      },
      "depose": async (random) => {
        // With the replicas that serve their watches paused, holders go on writing, and only the server can stop them.
        await Promise.all(postgres.replicas.map((replica) => replica.pauseReplay()));
        for (let times = random.between(3, 6); times > 0; times--) {
          const sql = "CALL ratchet.write(NULL, 0, NULL, NULL, $1, NULL, false, $2, $2, NULL, NULL)";
          await postgres.primary.query(sql, [DELETE_TICKETS, KEEP_ALL]);
          await sleep(random.between(100, 300));
        }
        await Promise.all(postgres.replicas.map((replica) => replica.resumeReplay()));
        return "failover";
      },
    },
    [Symbol.asyncDispose]: () => resources.disposeAsync(),
  });
}

async function furthestOf(replicas: readonly PostgresMember[]): Promise<PostgresMember> {
  const received = await Promise.all(replicas.map(async (replica) => {
    await replica.cutOff();
    const sql = "SELECT greatest(pg_last_wal_receive_lsn(), pg_last_wal_replay_lsn()) - '0/0' AS bytes";
    return Number((await replica.query(sql))[0].bytes);
  }));
  return replicas[received.indexOf(Math.max(...received))];
}

function replayLog(postgres: PostgresCluster): Replay {
  return async (after) => {
    const rows = await postgres.primary.query<{ key: string; revision: number; value: string | null }>(
      "SELECT key, revision::int, coalesce(value, convert_from(bytes, 'UTF8')) AS value FROM ratchet.log WHERE revision > $1 ORDER BY revision, ordinal",
      [after],
    );
    return {
      revision: rows.at(-1)?.revision ?? after,
      rows: rows.map(({ key, revision, value }) => ({
        storedKey: key,
        revision,
        entry: value === null ? undefined : parseEnvelope(value),
      })),
    };
  };
}
