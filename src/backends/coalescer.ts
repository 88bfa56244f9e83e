import { nextTick } from "node:process";
import type { Attempt, Progress } from "../../ordering/attempt.ts";

/** With two requests out, the server works on one while the client prepares the other. */
const MOST_IN_FLIGHT = 2;
/** Fewer calls than this are not worth a second request. */
const SMALLEST_SHARE = 16;
/** Calls do not queue for longer than this behind requests that may be stuck. */
const LONGEST_QUEUE_MS = 10;
/** Behind more than this, they do, since requests of that size may simply be slow. */
const MOST_BYTES_IN_FLIGHT = 1024 * 1024;

/** What one request may hold. A single call that is larger goes alone. */
export interface Limits {
  readonly operations: number;
  readonly bytes: number;
  /** How long calls queue behind requests that may be stuck, if not for the usual time. */
  readonly queueMs?: number;
}

/** One call's part in a request. */
export class Job<R> {
  /** How many operations it adds to the widest branch of the request. */
  width = 1;
  /** The most jobs in a request that holds it. */
  mostSharing = Infinity;
  /** The keys that it reads or writes besides `key`. It shares a request with no job that has one of them. */
  otherKeys: readonly string[] | undefined = undefined;
  readonly reply: Promise<R>;
  #resolve!: (reply: never) => void;
  reject!: (error: unknown) => void;

  constructor(
    readonly key: string,
    readonly attempt: Attempt,
    /** About what it adds to the request. Text beyond ASCII adds more. */
    readonly bytes: number,
    /** Which other jobs it can share a request with. */
    readonly shares: "with any" | "with other keys" | "with none",
  ) {
    this.reply = new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.reject = reject;
    });
  }

  resolve(reply: R): void {
    this.#resolve(reply as never);
  }
}

export type AnyJob = Omit<Job<unknown>, "reply" | "resolve" | "reject">;

/** What a request needs of the attempts that wait for it. */
export type SharedAttempt = Pick<Attempt, "abandoned" | "onAbandon" | "progress">;

/**
 * Gathers the calls that are waiting at one moment into one request. A call never joins a request that has left. Until
 * a call's own request leaves, the queue's progress is the call's.
 */
export class Coalescer<J extends AnyJob> implements Progress {
  readonly #limits: Limits;
  readonly #send: (jobs: J[]) => Promise<void>;
  readonly #enabled: boolean;
  readonly #reserved: number;
  readonly #queue: J[] = [];
  /** For each key that the queue writes, the jobs behind it. They wait apart, so that a hot key holds up no other. */
  readonly #waitingByKey = new Map<string, J[]>();
  /** The first attempt of each request in flight, oldest first. */
  readonly #inFlight = new Set<Attempt>();
  #movedAt = 0;
  #jobsInFlight = 0;
  #bytesInFlight = 0;
  #scheduled = false;
  #queueTimer: ReturnType<typeof setTimeout> | undefined;

  /** `send` settles every job that it is given, and does not throw. It adds `reserved` operations of its own. */
  constructor(limits: Limits, enabled: boolean, send: (jobs: J[]) => Promise<void>, reserved = 0) {
    this.#reserved = reserved;
    this.#limits = limits;
    this.#enabled = enabled;
    this.#send = send;
  }

  get movedAt(): number {
    return Math.max(this.#movedAt, this.#oldestRequest?.movedAt ?? 0);
  }

  get quietUntil(): number {
    return this.#oldestRequest?.quietUntil ?? 0;
  }

  get #oldestRequest(): Progress | undefined {
    const [oldest] = this.#inFlight;
    return oldest?.progress === this ? undefined : oldest?.progress;
  }

  add(job: J): void {
    if (!this.#enabled) return void this.#send([job]);
    job.attempt.progress = this;
    if (job.shares === "with other keys") {
      const waiting = this.#waitingByKey.get(job.key);
      if (waiting) return void waiting.push(job);
      this.#waitingByKey.set(job.key, []);
    }
    this.#queue.push(job);
    this.#schedule();
  }

  /** Runs once the current burst of promise callbacks is over: no timer, so a lone call loses nothing. */
  #schedule(): void {
    if (this.#scheduled) return;
    this.#scheduled = true;
    nextTick(() => {
      this.#scheduled = false;
      this.#flush(MOST_IN_FLIGHT);
    });
  }

  #flush(mostInFlight: number): void {
    while (this.#queue.length > 0 && this.#inFlight.size < mostInFlight) {
      const jobs = this.#take();
      if (jobs.length === 0) continue;
      clearTimeout(this.#queueTimer);
      this.#queueTimer = undefined;
      // Only a job that has to wait can ask, so a lone call reads no clock.
      if (this.#inFlight.size === 0 && this.#queue.length > 0) this.#movedAt = performance.now();
      this.#inFlight.add(jobs[0].attempt);
      const bytes = jobs.reduce((sum, job) => sum + job.bytes, 0);
      this.#jobsInFlight += jobs.length;
      this.#bytesInFlight += bytes;
      this.#send(jobs).then(() => {
        this.#inFlight.delete(jobs[0].attempt);
        this.#jobsInFlight -= jobs.length;
        this.#bytesInFlight -= bytes;
        const isAnyWaiting = this.#queue.length > 0 || this.#inFlight.size > 0;
        if (isAnyWaiting && !jobs[0].attempt.abandoned) this.#movedAt = performance.now();
        if (this.#queue.length > 0) this.#schedule();
      });
    }
    if (this.#queue.length === 0) return;
    this.#queueTimer ??= setTimeout(() => {
      this.#queueTimer = undefined;
      // Another request would only share the link with one that is still being carried, and both would be late.
      const isCarrying = this.#bytesInFlight > MOST_BYTES_IN_FLIGHT || this.quietUntil > performance.now();
      this.#flush(isCarrying ? MOST_IN_FLIGHT : this.#inFlight.size + 1);
    }, this.#limits.queueMs ?? LONGEST_QUEUE_MS);
  }

  #take(): J[] {
    const queue = this.#queue;
    let share = Math.max(SMALLEST_SHARE, (queue.length + this.#jobsInFlight) / MOST_IN_FLIGHT);
    const jobs: J[] = [];
    let taken: Set<string> | undefined;
    let bytes = 0, width = this.#reserved, at = 0;
    for (; at < queue.length && jobs.length < share; at++) {
      const job = queue[at];
      if (job.attempt.abandoned) continue;
      if (jobs.length >= job.mostSharing) break;
      share = Math.min(share, job.mostSharing);
      bytes += job.bytes;
      width += job.width;
      const fits = bytes <= this.#limits.bytes && width <= this.#limits.operations;
      if (jobs.length > 0 && (!fits || job.shares === "with none" || jobs[0].shares === "with none")) break;
      // No two queued jobs have the same `key`, so most requests need no such check.
      if (job.otherKeys) taken ??= new Set(jobs.map(({ key }) => key));
      if (taken && !addIfDisjoint(taken, [job.key, ...job.otherKeys ?? []])) break;
      jobs.push(job);
    }
    for (const { key, shares } of queue.splice(0, at)) if (shares === "with other keys") this.#release(key);
    return jobs;
  }

  #release(key: string): void {
    const next = this.#waitingByKey.get(key)?.shift();
    if (next) this.#queue.push(next);
    else this.#waitingByKey.delete(key);
  }
}

function addIfDisjoint(set: Set<string>, keys: readonly string[]): boolean {
  if (keys.some((key) => set.has(key))) return false;
  for (const key of keys) set.add(key);
  return true;
}

/** One attempt for all the callers of a request, which is abandoned only when the last of them has gone. */
export function sharedAttempt(jobs: readonly AnyJob[]): SharedAttempt {
  return jobs.length === 1 ? jobs[0].attempt : new JointAttempt(jobs);
}

class JointAttempt implements SharedAttempt {
  abandoned = false;
  onAbandon: (() => void) | undefined = undefined;

  constructor(private readonly jobs: readonly AnyJob[]) {
    onAllAbandoned(jobs, () => {
      this.abandoned = true;
      this.onAbandon?.();
    });
  }

  get progress(): Progress | undefined {
    return this.jobs[0].attempt.progress;
  }

  set progress(progress: Progress | undefined) {
    for (const { attempt } of this.jobs) attempt.progress = progress;
  }
}

/** Calls `listener` once no caller of these jobs is waiting any more. It replaces any earlier listener. */
export function onAllAbandoned(jobs: readonly AnyJob[], listener: () => void): void {
  let waiting = 1;
  const leave = () => void (--waiting === 0 && listener());
  for (const { attempt } of jobs) {
    if (attempt.abandoned) continue;
    waiting++;
    attempt.onAbandon = leave;
  }
  leave();
}

/** After the server refuses a request whole, finds by halving which calls it meant, so that the others go through. */
export async function sendInHalves<J>(jobs: J[], send: (jobs: J[]) => Promise<void>): Promise<void> {
  const half = jobs.length >> 1;
  await Promise.all([send(jobs.slice(0, half)), send(jobs.slice(half))]);
}
