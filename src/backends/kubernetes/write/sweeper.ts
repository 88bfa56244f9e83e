import { newest, type Revision } from "../../../../ordering/revision.ts";
import { DeniedError } from "../../../errors.ts";
import type { Api, ListVersion } from "../connection/api.ts";
import { entriesOf, hasExpired, type StoredEntry } from "../format/entries.ts";
import { EXPIRES_LABEL } from "../format/labels.ts";
import type { StoredObject } from "../format/object.ts";
import { setUnrefTimeout, withTimeout } from "../timers.ts";
import { sendEdit } from "./apply_edit.ts";
import { isDeletable, removeEntries } from "./edit.ts";

/** The longest time between passes, while anything is due or watched. A pass looks twice as far ahead. */
export const MAX_SWEEP_INTERVAL_MS = 60_000;
const MIN_SWEEP_INTERVAL_MS = 200;
const FAILED_SWEEP_BACKOFF_MS = 2000;
/** How long a user's call waits for a sweep. It is short, since a read can hide an expired entry without one. */
const INLINE_SWEEP_TIMEOUT_MS = 1000;
const MAX_CONCURRENT_SWEEPS = 16;

/**
 * Removes an object's expired entries, and then the object if it is empty. Each step is conditional on the version that
 * it saw, so any number of clients may do this at once. Returns a revision at which the object has no expired entry, or
 * `undefined` on a conflict.
 */
export async function sweep(api: Api, object: StoredObject, signal: AbortSignal): Promise<Revision | undefined> {
  const now = Date.now();
  const expired = entriesOf(object).filter((entry) => hasExpired(entry, now)).map(({ key }) => key);
  const swept = expired.length > 0 ? await sendEdit(api, removeEntries(object, expired), signal) : object;
  if (swept) await deleteIfEmpty(api, swept, signal);
  return swept?.metadata.resourceVersion;
}

/** Deletes an empty object. Failure is ignored: it holds no entry, and a later sweep finds it by its label. */
export async function deleteIfEmpty(api: Api, object: StoredObject, signal: AbortSignal): Promise<void> {
  if (isDeletable(object)) {
    await withTimeout(INLINE_SWEEP_TIMEOUT_MS, signal, (limit) => api.remove(object, limit)).catch(() => {});
  }
}

/** Removes expired entries in the background. Custom resources have no TTL, so every client does this. */
export class Sweeper {
  readonly #api: Api;
  readonly #lifetime = new AbortController();
  #timer: ReturnType<typeof setTimeout> | undefined;
  #nextPass = Infinity;
  #lastDue = 0;
  #notBefore = 0;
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
   * again at, or `undefined` if the sweep failed, timed out or was left to the background.
   */
  async sweepNow(expired: readonly StoredEntry[], signal: AbortSignal): Promise<Revision | undefined> {
    const objects = [...new Set(expired.map(({ object }) => object))];
    if (objects.length > MAX_CONCURRENT_SWEEPS || Date.now() < this.#notBefore - FAILED_SWEEP_BACKOFF_MS) {
      return void this.schedule(Date.now());
    }
    const sweepAll = (limit: AbortSignal) => Promise.all(objects.map((object) => sweep(this.#api, object, limit)));
    const revisions = await withTimeout(INLINE_SWEEP_TIMEOUT_MS, signal, sweepAll).catch((error) =>
      this.#backOff(error)
    );
    return revisions?.reduce<Revision>((latest, one) => newest(latest, one ?? "0"), "0");
  }

  /** Stops the timer and any pass in progress. */
  close(): void {
    this.#lifetime.abort();
    clearTimeout(this.#timer);
  }

  #setTimer(): void {
    clearTimeout(this.#timer);
    if (this.#nextPass === Infinity || this.#lifetime.signal.aborted) return;
    const ms = Math.min(Math.max(this.#nextPass, this.#notBefore) - Date.now(), MAX_SWEEP_INTERVAL_MS);
    this.#timer = setUnrefTimeout(() => this.#runPass(), Math.max(0, ms) + 1);
  }

  async #runPass(): Promise<void> {
    const began = Date.now();
    this.#running = true;
    this.#nextPass = this.#lastDue > began ? Math.min(this.#lastDue, began + MAX_SWEEP_INTERVAL_MS) : Infinity;
    try {
      await withTimeout(MAX_SWEEP_INTERVAL_MS, this.#lifetime.signal, (signal) => this.#sweepDueObjects(signal));
      this.#notBefore = Date.now() + MIN_SWEEP_INTERVAL_MS;
    } catch (error) {
      this.#backOff(error);
      this.schedule(began);
    }
    this.#running = false;
    this.#setTimer();
  }

  async #sweepDueObjects(signal: AbortSignal): Promise<void> {
    const listOptions = {
      labels: `${EXPIRES_LABEL}<${Date.now() + 2 * MAX_SWEEP_INTERVAL_MS}`,
      limit: 1000,
      metadataOnly: true,
    };
    for (let version: ListVersion | undefined = "latest"; version;) {
      const { objects, continueToken } = await this.#api.list(listOptions, version, signal);
      const due: string[] = [];
      for (const { metadata } of objects) {
        const expires = Number(metadata.labels?.[EXPIRES_LABEL]);
        if (expires <= Date.now()) due.push(metadata.name);
        else if (expires > 0) this.schedule(expires);
      }
      while (due.length > 0) {
        await Promise.all(due.splice(0, MAX_CONCURRENT_SWEEPS).map((name) => this.#sweepNamed(name, signal)));
      }
      version = continueToken ? { token: continueToken } : undefined;
    }
  }

  async #sweepNamed(name: string, signal: AbortSignal): Promise<void> {
    const object = await this.#api.get(name, signal);
    if (object && await sweep(this.#api, object, signal) === undefined) this.schedule(Date.now());
    for (const { expires = 0 } of entriesOf(object)) if (expires > Date.now()) this.schedule(expires);
  }

  /** Delays the next pass after a failure, and for longer if the user may only read, leaving the work to others. */
  #backOff(error: unknown): undefined {
    this.#notBefore = Date.now() + (error instanceof DeniedError ? MAX_SWEEP_INTERVAL_MS : FAILED_SWEEP_BACKOFF_MS);
  }
}
