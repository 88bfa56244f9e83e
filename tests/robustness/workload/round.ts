import { setTimeout as sleep } from "node:timers/promises";
import { type Operation, type Request, TICKS_PER_MS, type Traits, type WatchRecord } from "../history.ts";
import { Random } from "../random.ts";
import type { Client } from "./client.ts";
import { Follower, type Recorder } from "./follower.ts";
import { COLORS, GROUPS, KEYS, Requests, type Role } from "./requests.ts";

/** How long clients get to recover once every fault has ended. Generous, since the machine may be busy. */
const RECOVERY_MS = 60_000;
const PAUSE_AFTER_OUTAGE_MS = 20;
const ANSWERS = [undefined, "not_found", "already_exists", "conflict", "aborted"];

export interface RoundPlan {
  seed: number;
  round: number;
  /** The least number of calls. They go on until the faults have ended too. */
  calls: number;
  /** Bursts in flight for each client. A burst holds up to twice as many calls. */
  concurrency: number;
}

/** Runs the workload once, and records what the clients see. */
export class Round implements Recorder {
  readonly operations: Operation[] = [];
  readonly watches: WatchRecord[] = [];
  readonly #clients: readonly Client[];
  readonly #plan: RoundPlan;
  readonly #requests: Requests;
  readonly #began = performance.now();
  #clock = 0;
  #isDisturbed = true;

  constructor(clients: readonly Client[], plan: RoundPlan, traits: Traits) {
    this.#requests = new Requests(traits);
    this.#clients = clients;
    this.#plan = plan;
  }

  get revision(): number {
    return this.#requests.revision;
  }

  tick(): number {
    return this.#clock = Math.max(this.#clock + 1, Math.floor((performance.now() - this.#began) * TICKS_PER_MS));
  }

  async run(disturb: () => Promise<void>): Promise<void> {
    const { seed, round, concurrency } = this.#plan;
    const workers: Promise<void>[] = [], followers = new Map<Follower, string>();
    for (const [index, client] of this.#clients.entries()) {
      const random = (name: string) => new Random(seed, round, index, name);
      const color = { color: random("color").pick(COLORS) };
      const isReader = index === 3, group = GROUPS[(index + round) % GROUPS.length];
      const role: Role = { mix: isReader ? "reads" : "all", cached: (index + round) % 3 === 0 ? color : {} };
      await client.beginRound(round, role.cached);
      for (const [name, view] of Object.entries({ wide: (index + round) % 2 ? color : {}, narrow: { key: KEYS[0] } })) {
        followers.set(new Follower(client, view, random(name), this), "");
      }
      followers.set(new Follower(client, { group }, random("group"), this), group);
      const lanes = isReader ? 1 : concurrency;
      for (let lane = 0; lane < lanes; lane++) workers.push(this.#work(client, role, random(`lane-${lane}`)));
      if (!isReader) workers.push(this.#lead(client, random("lock")));
    }

    let lastWrites: Record<string, number> = {};
    try {
      await disturb().finally(() => this.#isDisturbed = false);
      await Promise.all(workers);
      lastWrites = await this.#settle();
    } finally {
      const deadline = performance.now() + RECOVERY_MS;
      await Promise.all([...followers].map(([follower, group]) => follower.finish(lastWrites[group] ?? 0, deadline)));
    }
  }

  get #goesOn(): boolean {
    return this.#isDisturbed || this.operations.length < this.#plan.calls;
  }

  async #work(client: Client, role: Role, random: Random): Promise<void> {
    while (this.#goesOn) await this.#burst(client, role, random);
  }

  /** Takes the lock again and again, and writes through it while it holds it, as it lets go, and afterwards. */
  async #lead(client: Client, random: Random): Promise<void> {
    while (this.#goesOn) {
      const request: Request = random.oneIn(4)
        ? { op: "tryLock" }
        : { op: "lock", abortAfterMs: random.pick([5, 1500]) };
      const { acquired: fence } = await this.#perform(client, request);
      if (!fence) {
        await sleep(5 * PAUSE_AFTER_OUTAGE_MS);
        continue;
      }
      const write = () => this.#burst(client, { mix: "writes", cached: {} }, random, { fence });
      for (let left = random.pick([2, 10, 40]); left > 0 && this.#goesOn; left--) {
        if ((await write()).some(({ error }) => error === "fenced")) break;
      }
      await Promise.all([write(), write(), this.#perform(client, { op: "release", fence })]);
      await write();
    }
  }

  async #burst(client: Client, role: Role, random: Random, extra?: Partial<Request>): Promise<Operation[]> {
    const burst = this.#requests.drawBurst(random, role, 2 * this.#plan.concurrency);
    const outcomes = await Promise.all(burst.map((request) => this.#perform(client, { ...request, ...extra })));
    if (outcomes.some(({ error }) => !ANSWERS.includes(error))) await sleep(PAUSE_AFTER_OUTAGE_MS);
    return outcomes;
  }

  async #perform(client: Client, request: Request): Promise<Operation> {
    const { name } = client, call = this.tick();
    const outcome = await client.perform(request);
    const operation = { client: name, call, return: this.tick(), ...request, ...outcome };
    this.operations.push(operation);
    this.#requests.learn(request, outcome);
    return operation;
  }

  /**
   * Waits out the TTLs, makes a last change that every view sees, and has every client read the final state. Returns
   * the revision of each group's last change.
   */
  async #settle(): Promise<Record<string, number>> {
    const [first] = this.#clients, lastWrites: Record<string, number> = {};
    const list = (client: Client, group: string) =>
      this.#insist(client, () => ({ op: "query", view: { group }, consistency: "linearizable" }));
    // The checker reports an entry that is still there after this.
    for (const deadline = performance.now() + RECOVERY_MS; performance.now() < deadline; await sleep(100)) {
      if (!(await list(first, "expiring")).pages![0].items.some(({ value }) => value.ttl)) break;
    }
    await Promise.all(["", ...GROUPS].map(async (group) => {
      for (const color of COLORS) {
        const target: Request = group === "log"
          ? { op: "append" }
          : { op: "save", key: group ? `${group}/last` : KEYS[0] };
        const { entry } = await this.#insist(first, () => ({ ...target, value: this.#requests.newValue(color) }));
        lastWrites[group] = entry!.revision;
      }
    }));
    await Promise.all(this.#clients.map((client) => list(client, "")));
    return lastWrites;
  }

  async #insist(client: Client, request: () => Request): Promise<Operation> {
    for (const deadline = performance.now() + RECOVERY_MS;; await sleep(PAUSE_AFTER_OUTAGE_MS)) {
      const operation = await this.#perform(client, request());
      if (!operation.error) return operation;
      if (performance.now() > deadline) throw new Error(`A client never recovered: ${JSON.stringify(operation)}`);
    }
  }
}
