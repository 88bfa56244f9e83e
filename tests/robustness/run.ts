import { setTimeout as sleep } from "node:timers/promises";
import { type Anomaly, describeAnomalies } from "./checker/anomaly.ts";
import { check } from "./checker/check.ts";
import { whyUnknown } from "./checker/outages.ts";
import { recreationsIn } from "./checker/recreations.ts";
import { type FaultRecord, type History, isWrite } from "./history.ts";
import { Random } from "./random.ts";
import { count, type Tally } from "./tally.ts";
import type { Target } from "./targets/target.ts";
import { parseId } from "./workload/ids.ts";
import { Round } from "./workload/round.ts";

export interface Plan {
  seed: number;
  rounds: number;
  /** The least number of calls, over all rounds. */
  calls: number;
  /** The least number of faults, over all rounds. */
  faults: number;
  /** Bursts of calls in flight for each client. */
  concurrency: number;
  /** The kinds of fault to draw from. By default, all of the target's. */
  only?: string[];
  /** For a planted defect: the run goes on until one of these rules is broken. By default, any rule ends it. */
  until?: string[];
  /** Kinds of call that must succeed. A slow machine makes few of the rare ones, so rounds are added until they have. */
  mustSucceed?: string[];
  /** Ends the run before its last round. */
  isEnough?(totals: Totals): boolean;
  /** With this, a round with an anomaly does not end the run. */
  onAnomaly?(error: AnomalyError, history: History, round: number): void;
}

const MOST_EXTRA_ROUNDS = 6;

export interface Totals {
  calls: number;
  writes: number;
  /** The changes that were excused as a Kubernetes create that arrived again after a deletion. */
  recreations: number;
  changes: number;
  events: number;
  faults: Tally;
  /** How calls ended: `ok`, or an error's code. */
  outcomes: Tally;
  /** The calls that succeeded, by kind. */
  succeeded: Tally;
  /** The writes of unknown outcome, by cause. */
  unknown: Tally;
}

export class AnomalyError extends Error {
  constructor(context: string, readonly anomalies: Anomaly[]) {
    super(`${context}\n${describeAnomalies(anomalies)}`);
  }
}

/** Records and checks one round after another, keeping only counts. It throws at the first round with an anomaly. */
export async function run(target: Target, plan: Plan, afterRound?: (totals: Totals) => Promise<void>): Promise<Totals> {
  const totals: Totals = {
    calls: 0,
    writes: 0,
    recreations: 0,
    changes: 0,
    events: 0,
    faults: {},
    outcomes: {},
    succeeded: {},
    unknown: {},
  };
  const schedule = scheduleOf(plan.only ?? Object.keys(target.faults), plan.seed);
  const lacksCalls = () => plan.mustSucceed?.some((kind) => !totals.succeeded[kind]);
  for (let round = 1; round <= plan.rounds + (lacksCalls() ? MOST_EXTRA_ROUNDS : 0); round++) {
    const faults = round > plan.rounds ? [] : schedule.take(Math.ceil(plan.faults / plan.rounds));
    await recordAndCheck(target, plan, round, faults, totals);
    await afterRound?.(totals);
    if (plan.isEnough?.(totals)) break;
  }
  return totals;
}

/** The history ends with this call, so that it is not in the heap that is measured between rounds. */
async function recordAndCheck(target: Target, plan: Plan, round: number, faults: string[], totals: Totals) {
  const context = `Seed ${plan.seed}, round ${round} (${faults.join(", ")}), ${target.description}`;
  const history = await record(target, plan, round, faults, totals).catch((cause) => {
    throw new Error(`${context}: ${cause.message}`, { cause });
  });
  const anomalies = check(history);
  if (!anomalies.some(({ rule }) => plan.until?.includes(rule) ?? true)) return;
  const error = new AnomalyError(context, anomalies);
  if (!plan.onAnomaly) throw error;
  plan.onAnomaly(error, history, round);
}

async function record(target: Target, plan: Plan, round: number, faults: string[], totals: Totals) {
  const { clients, log, traits = {} } = target, records: FaultRecord[] = [];
  const recording = new Round(clients, { ...plan, round, calls: Math.ceil(plan.calls / plan.rounds) }, traits);
  await recording.run(async () => {
    for (const [index, name] of faults.entries()) {
      const random = new Random(plan.seed, round, index, name);
      await sleep(random.between(200, 600));
      const from = recording.tick();
      const result = await target.faults[name](random) ?? "outage";
      const effect = typeof result === "string" ? { impact: result } : result;
      records.push({ kind: name, ...effect, from, to: recording.tick() });
      count(totals.faults, name);
    }
    await sleep(300);
  });

  const changes = (await log.take()).flatMap(({ id, revision, value }) => {
    const place = parseId(id);
    return place?.round === round ? [{ key: place.key, revision, value }] : [];
  });
  for (const client of clients) await client.endRound();
  const { operations, watches } = recording;
  const history: History = {
    traits,
    faults: records,
    operations,
    watches,
    changes,
    end: log.revision,
    compacted: log.compacted,
    recreations: target.takeRecreations?.(),
  };
  totals.writes += operations.filter(isWrite).length;
  totals.recreations += recreationsIn(history).length;
  totals.calls += operations.length;
  totals.changes += changes.length;
  for (const { events } of watches) totals.events += events.length;
  for (const operation of operations) {
    const { op, error, fence } = operation, cause = whyUnknown(operation, history);
    count(totals.outcomes, error ?? "ok");
    if (!error) count(totals.succeeded, op === "transact" && !isWrite(operation) ? "read-only transact" : op);
    if (!error && fence && isWrite(operation)) count(totals.succeeded, "fenced write");
    if (cause) count(totals.unknown, cause);
  }
  return history;
}

/** Deals the kinds like cards, so that each comes up before any repeats. */
function scheduleOf(kinds: string[], seed: number): { take(count: number): string[] } {
  const random = new Random(seed, "schedule");
  const deck: string[] = [];
  return {
    take(count) {
      while (deck.length < count) deck.push(...random.shuffled(kinds));
      return deck.splice(0, count);
    },
  };
}
