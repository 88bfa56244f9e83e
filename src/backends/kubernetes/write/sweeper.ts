import { newest, type Revision } from "../../../../ordering/revision.ts";
import { backoffMs } from "../../../../ordering/waits.ts";
import { DeniedError, EndpointError } from "../../../errors.ts";
import type { Api, ListVersion } from "../connection/api.ts";
import { AdmissionError } from "../errors.ts";
import { entriesOf, hasExpired, type StoredEntry } from "../format/entries.ts";
import { EXPIRES_LABEL } from "../format/labels.ts";
import type { StoredObject } from "../format/object.ts";
import { setUnrefTimeout, withTimeout } from "../timers.ts";
import { isDeletable } from "./edit.ts";
import { removeKeys } from "./removal.ts";

/** The longest time between passes, while anything is due or watched. A pass looks twice as far ahead. */
export const MAX_SWEEP_INTERVAL_MS = 60_000;
const MIN_SWEEP_INTERVAL_MS = 200;
const FAILED_SWEEP_BACKOFF_MS = 2000;
/** How long a user's call or a pass waits for one object. Its sweep goes on without them, as a webhook may be slow. */
const WAIT_MS = 1000;
const MAX_CONCURRENT_SWEEPS = 16;
/** A sweep's time limit, which outlasts any webhook's. */
const SWEEP_TIMEOUT_MS = 35_000;
/** The limit once many sweeps hang. Each holds a seat in the server's priority level, which the user's calls need. */
const CROWDED_TIMEOUT_MS = 1000;

/**
 * Removes expired entries and empty objects. Custom resources have no TTL, so every client does this. Each step is
 * conditional on the version that it saw, and an object that fails is tried again later, apart from the others.
 */
export class Sweeper {
  readonly #api: Api;
  readonly #lifetime = new AbortController();
  readonly #inProgress = new Map<string, { readonly result: Promise<Revision | undefined>; readonly began: number }>();
  readonly #failures = new Map<string, { readonly count: number; readonly retryAt: number }>();
  #timer: ReturnType<typeof setTimeout> | undefined;
  #nextPass = Infinity;
  #lastDue = 0;
  #notBefore = 0;
  /** Until this time the work is left to other clients, because this user may only read. */
  #deniedUntil = 0;
  #running = false;

  constructor(api: Api) {
    this.#api = api;
  }

  /** Schedules a pass over the expired objects for the time `due`, in milliseconds since 1970. */
  schedule(due: number | undefined): void {
    if (due === undefined || this.#lifetime.signal.aborted) return;
    this.#lastDue = Math.max(this.#lastDue, due);
    if (due >= this.#nextPass) return;
    this.#nextPass = due;
    if (!this.#running) this.#setTimer();
  }

  /**
   * Sweeps the entries that a read found expired, so that their absence has a revision. Returns a revision to read
   * again at, or `undefined` if every sweep failed, is slow or was left to the background.
   */
  async sweepNow(expired: readonly StoredEntry[]): Promise<Revision | undefined> {
    const objects = [...new Set(expired.map(({ object }) => object))]
      .filter(({ metadata }) => this.#retryAt(metadata.name) <= Date.now());
    if (objects.length > MAX_CONCURRENT_SWEEPS) return void this.schedule(Date.now());
    const revisions = await Promise.all(
      objects.map((object) => this.#start(object.metadata.name, (signal) => this.#sweep(object, signal))),
    );
    return revisions.reduce((latest, one) => one ? newest(latest ?? one, one) : latest, undefined);
  }

  /** Deletes an object that a write has emptied. If that fails, a later pass finds the object by its label. */
  async deleteIfEmpty(object: StoredObject | undefined): Promise<void> {
    if (!object || !isDeletable(object)) return;
    const { name } = object.metadata;
    if (this.#inProgress.has(name)) this.schedule(Date.now() + WAIT_MS);
    else await this.#start(name, (signal) => this.#sweep(object, signal));
  }

  /** Stops the timer and the sweeps in progress. */
  close(): void {
    this.#lifetime.abort();
    clearTimeout(this.#timer);
  }

  #setTimer(): void {
    clearTimeout(this.#timer);
    if (this.#nextPass === Infinity || this.#lifetime.signal.aborted) return;
    const due = Math.max(this.#nextPass, this.#notBefore, this.#deniedUntil);
    const ms = Math.min(due - Date.now(), MAX_SWEEP_INTERVAL_MS);
    this.#timer = setUnrefTimeout(() => this.#runPass(), Math.max(0, ms) + 1);
  }

  async #runPass(): Promise<void> {
    const began = Date.now();
    this.#running = true;
    this.#nextPass = this.#lastDue > began ? Math.min(this.#lastDue, began + MAX_SWEEP_INTERVAL_MS) : Infinity;
    try {
      const pass = (signal: AbortSignal) => this.#sweepDueObjects(signal).then(() => true);
      if (!await withTimeout(MAX_SWEEP_INTERVAL_MS, this.#lifetime.signal, pass)) this.schedule(began);
      this.#notBefore = Date.now() + MIN_SWEEP_INTERVAL_MS;
    } catch (error) {
      this.#notBefore = Date.now() + (error instanceof DeniedError ? MAX_SWEEP_INTERVAL_MS : FAILED_SWEEP_BACKOFF_MS);
      this.schedule(began);
    }
    this.#running = false;
    this.#setTimer();
  }

  async #sweepDueObjects(signal: AbortSignal): Promise<void> {
    const api = this.#api;
    const listOptions = {
      labels: `${EXPIRES_LABEL}<${Date.now() + 2 * MAX_SWEEP_INTERVAL_MS}`,
      limit: 1000,
      metadataOnly: true,
    };
    const gone = new Set(this.#failures.keys());
    // Those that have failed before may hang again, so they go last, and only a few in each pass.
    const retries: string[] = [];
    for (let version: ListVersion | undefined = "latest"; version;) {
      await api.throttle.pause(signal);
      const { objects, continueToken } = await api.list(listOptions, version, signal);
      const due: string[] = [];
      for (const { metadata: { name, labels } } of objects) {
        gone.delete(name);
        const dueAt = Math.max(Number(labels?.[EXPIRES_LABEL]), this.#retryAt(name));
        if (dueAt <= Date.now()) (this.#failures.has(name) ? retries : due).push(name);
        else if (dueAt > 0) this.schedule(dueAt);
      }
      await this.#sweepAll(due, signal);
      version = continueToken ? { token: continueToken } : undefined;
    }
    retries.sort((a, b) => this.#retryAt(a) - this.#retryAt(b));
    if (retries.splice(MAX_CONCURRENT_SWEEPS).length > 0) this.schedule(Date.now());
    await this.#sweepAll(retries, signal);
    for (const name of gone) this.#failures.delete(name);
  }

  /** Sweeps the named objects, a few at a time. */
  async #sweepAll(queue: string[], signal: AbortSignal): Promise<void> {
    await Promise.all(Array.from({ length: MAX_CONCURRENT_SWEEPS }, async () => {
      while (queue.length > 0 && !signal.aborted && this.#deniedUntil <= Date.now()) {
        const name = queue.shift()!;
        await this.#api.throttle.pause(signal);
        await this.#start(name, async (limit) => await this.#sweep(await this.#api.get(name, limit), limit));
      }
    }));
  }

  /** Starts an object's sweep unless one is in progress, and returns its revision if that comes soon. */
  #start(name: string, sweep: (signal: AbortSignal) => Promise<Revision>): Promise<Revision | undefined> {
    let job = this.#inProgress.get(name);
    if (!job) {
      const timeoutMs = this.#inProgress.size < MAX_CONCURRENT_SWEEPS ? SWEEP_TIMEOUT_MS : CROWDED_TIMEOUT_MS;
      const result = withTimeout(timeoutMs, this.#lifetime.signal, sweep)
        .then((revision) => revision ?? Promise.reject(new EndpointError("timed out")))
        .catch((error) => this.#recordFailure(name, error))
        .finally(() => this.#inProgress.delete(name));
      this.#inProgress.set(name, job = { result, began: performance.now() });
    }
    const { result, began } = job;
    return withTimeout(Math.max(0, began + WAIT_MS - performance.now()), this.#lifetime.signal, () => result);
  }

  /** Returns a revision at which the object has no expired entry, or `"0"` if someone else has changed it. */
  async #sweep(object: StoredObject | undefined, signal: AbortSignal): Promise<Revision> {
    if (!object) return "0";
    const expired: string[] = [];
    for (const entry of entriesOf(object)) {
      if (hasExpired(entry, Date.now())) expired.push(entry.key);
      else this.schedule(entry.expires);
    }
    const swept = expired.length === 0
      ? { object, revision: object.metadata.resourceVersion }
      : await removeKeys(this.#api, object, expired, signal).catch((error) => {
        const isReadOnly = error instanceof DeniedError && !(error instanceof AdmissionError);
        if (isReadOnly) this.#deniedUntil = Date.now() + MAX_SWEEP_INTERVAL_MS;
        throw error;
      });
    if (!swept) this.schedule(Date.now());
    try {
      if (swept?.object && isDeletable(swept.object)) await this.#api.remove(swept.object, { signal });
      this.#failures.delete(object.metadata.name);
    } catch (error) {
      this.#recordFailure(object.metadata.name, error);
    }
    return swept?.revision ?? "0";
  }

  #recordFailure(name: string, error: unknown): undefined {
    const count = this.#failures.get(name)?.count ?? 0;
    const askedMs = error instanceof EndpointError ? error.retryAfterMs : 0;
    const retryAt = Date.now() + Math.max(askedMs, backoffMs(count, 1000, MAX_SWEEP_INTERVAL_MS));
    this.#failures.set(name, { count: count + 1, retryAt });
    this.schedule(retryAt);
  }

  #retryAt(name: string): number {
    return Math.max(this.#failures.get(name)?.retryAt ?? 0, this.#deniedUntil);
  }
}
