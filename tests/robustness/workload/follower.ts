import { setTimeout as sleep } from "node:timers/promises";
import type { View, WatchRecord } from "../history.ts";
import type { Random } from "../random.ts";
import type { Client } from "./client.ts";
import { CONSISTENCIES } from "./requests.ts";

/** Errors after which a watch is resumed from its cursor. Any other ends it, and the checker judges it. */
const PASSING = ["unavailable", "killed"];

export interface Recorder {
  readonly watches: WatchRecord[];
  readonly revision: number;
  tick(): number;
}

let lastId = 0;

/** Keeps one watch after another on a view, often leaving it and resuming from its last cursor. */
export class Follower {
  readonly #client: Client;
  readonly #view: View;
  readonly #random: Random;
  readonly #recorder: Recorder;
  readonly #id = ++lastId;
  readonly #running: Promise<void>;
  #watch!: WatchRecord;
  #stopped = false;

  constructor(client: Client, view: View, random: Random, recorder: Recorder) {
    this.#client = client;
    this.#view = view;
    this.#random = random;
    this.#recorder = recorder;
    this.#running = this.#run();
  }

  /** Waits until the watch has reached a revision, and ends it. */
  async finish(revision: number, deadline: number): Promise<void> {
    const isBehind = () => (this.#watch.events.at(-1)?.revision ?? this.#watch.after ?? 0) < revision;
    while (isBehind() && performance.now() < deadline) await sleep(10);
    if (isBehind()) this.#watch.stalledBefore = revision;
    this.#stopped = true;
    await this.#client.closeWatch(this.#id);
    await this.#running;
  }

  async #run(): Promise<void> {
    const random = this.#random, recorder = this.#recorder;
    while (!this.#stopped) {
      recorder.watches.push(
        this.#watch = {
          client: this.#client.name,
          call: recorder.tick(),
          view: this.#view,
          consistency: random.pick(CONSISTENCIES),
          after: random.oneIn(2) && recorder.revision || undefined,
          events: [],
        },
      );
      await this.#follow(this.#watch, random.between(2, 20));
    }
  }

  async #follow(watch: WatchRecord, legs: number): Promise<void> {
    const random = this.#random, client = this.#client;
    const { view, consistency } = watch;
    let after = watch.after?.toString();
    while (legs-- > 0 && !this.#stopped && !watch.error) {
      // Short legs end in the middle of listings and revisions; long ones live through faults.
      for (let left = random.between(1, random.pick([4, 40, 2000])); left > 0 && !this.#stopped; left--) {
        const { name } = client;
        const { event, cursor, error, message } = await client.next(this.#id, { view, consistency, after });
        if (error && !PASSING.includes(error)) {
          Object.assign(watch, { error, message, failedAt: this.#recorder.tick() });
        }
        if (!event) break;
        watch.events.push({ ...event, client: name, at: this.#recorder.tick() });
        after = cursor;
      }
      await client.closeWatch(this.#id);
      await sleep(random.pick([1, 1, 20, 150]));
    }
  }
}
