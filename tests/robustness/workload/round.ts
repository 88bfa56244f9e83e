import { setTimeout as sleep } from "node:timers/promises";
import type { Operation, Request, WatchRecord } from "../history.ts";
import { Random } from "../random.ts";
import type { Client } from "./client.ts";
import { Follower, type Recorder } from "./follower.ts";
import { COLORS, KEYS, Requests, type Role } from "./requests.ts";

/** How long clients get to recover once every fault has ended. Generous, since the machine may be busy. */
const RECOVERY_MS = 60_000;
const PAUSE_AFTER_OUTAGE_MS = 20;
const ANSWERS = [undefined, "not_found", "already_exists", "conflict"];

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
  readonly #requests = new Requests();
  #clock = 0;
  #isDisturbed = true;

  constructor(clients: readonly Client[], plan: RoundPlan) {
    this.#clients = clients;
    this.#plan = plan;
  }

  get revision(): number {
    return this.#requests.revision;
  }

  tick(): number {
    return ++this.#clock;
  }

  async run(disturb: () => Promise<void>): Promise<void> {
    const { seed, round, concurrency } = this.#plan;
    const workers: Promise<void>[] = [], followers: Follower[] = [];
    for (const [index, client] of this.#clients.entries()) {
      const random = (name: string) => new Random(seed, round, index, name);
      const color = { color: random("color").pick(COLORS) };
      const role = { isReader: index === 3, cached: (index + round) % 3 === 0 ? color : {} };
      await client.beginRound(round, role.cached);
      for (const [name, view] of Object.entries({ wide: (index + round) % 2 ? color : {}, narrow: { key: KEYS[0] } })) {
        followers.push(new Follower(client, view, random(name), this));
      }
      const lanes = role.isReader ? 1 : concurrency;
      for (let lane = 0; lane < lanes; lane++) workers.push(this.#work(client, role, random(`lane-${lane}`)));
    }

    let fence = 0;
    try {
      await disturb().finally(() => this.#isDisturbed = false);
      await Promise.all(workers);
      fence = await this.#settle();
    } finally {
      const deadline = performance.now() + RECOVERY_MS;
      await Promise.all(followers.map((follower) => follower.finish(fence, deadline)));
    }
  }

  async #work(client: Client, role: Role, random: Random): Promise<void> {
    while (this.#isDisturbed || this.operations.length < this.#plan.calls) {
      const burst = this.#requests.drawBurst(random, role, 2 * this.#plan.concurrency);
      const outcomes = await Promise.all(burst.map((request) => this.#perform(client, request)));
      if (outcomes.some(({ error }) => !ANSWERS.includes(error))) await sleep(PAUSE_AFTER_OUTAGE_MS);
    }
  }

  async #perform(client: Client, request: Request): Promise<Operation> {
    const { name } = client, call = this.tick();
    const outcome = await client.perform(request);
    const operation = { client: name, call, return: this.tick(), ...request, ...outcome };
    this.operations.push(operation);
    this.#requests.learn(request, outcome);
    return operation;
  }

  /** Makes a last change that every view sees, and has every client read the final state. Returns its revision. */
  async #settle(): Promise<number> {
    let last!: Operation;
    for (const color of COLORS) {
      const save = (): Request => ({ op: "save", key: KEYS[0], value: this.#requests.newValue(color) });
      last = await this.#insist(this.#clients[0], save);
    }
    const list = (): Request => ({ op: "query", view: {}, consistency: "linearizable" });
    await Promise.all(this.#clients.map((client) => this.#insist(client, list)));
    return last.entry!.revision;
  }

  async #insist(client: Client, request: () => Request): Promise<Operation> {
    for (const deadline = performance.now() + RECOVERY_MS;; await sleep(PAUSE_AFTER_OUTAGE_MS)) {
      const operation = await this.#perform(client, request());
      if (!operation.error) return operation;
      if (performance.now() > deadline) throw new Error(`A client never recovered: ${JSON.stringify(operation)}`);
    }
  }
}
