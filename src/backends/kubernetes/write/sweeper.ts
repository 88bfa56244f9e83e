import { newest, type Revision } from "../../../../ordering/revision.ts";
import { DeniedError } from "../../../errors.ts";
import type { Api, Version } from "../connection/api.ts";
import { entriesOf, hasExpired, type Held } from "../format/entries.ts";
import { EXPIRES } from "../format/labels.ts";
import type { StoredObject } from "../format/object.ts";
import { backgroundTimer, within } from "../patience.ts";
import { send } from "./commit.ts";
import { isDisposable, removeEntries } from "./edit.ts";

/** The longest time between passes, while anything is due or watched. A pass looks twice as far ahead. */
export const HORIZON_MS = 60_000;
const SHORTEST_GAP_MS = 200;
const RETRY_MS = 2000;
/** A reader waits no longer for a sweep, since it can hide the entry without one. */
const READER_PATIENCE_MS = 1000;
const AT_ONCE = 16;

/**
 * Removes an object's expired entries, and then the object if it is empty. Each step names the version that it saw, so
 * any number of clients may do this at once. It gives the revision of the removal, if that was this client's.
 */
export async function sweep(api: Api, object: StoredObject, signal: AbortSignal): Promise<Revision | undefined> {
  const now = Date.now();
  const expired = entriesOf(object).filter((held) => hasExpired(held, now)).map(({ key }) => key);
  const swept = expired.length > 0 ? await send(api, removeEntries(object, expired), signal) : object;
  if (swept) await discardIfEmpty(api, swept, signal);
  return swept?.metadata.resourceVersion;
}

/** Only tidies up: an empty object holds no entry, and a later sweep finds it by its label. */
export async function discardIfEmpty(api: Api, object: StoredObject, signal: AbortSignal): Promise<void> {
  if (isDisposable(object)) {
    await within(READER_PATIENCE_MS, signal, (limit) => api.remove(object, limit)).catch(() => {});
  }
}

/** Kubernetes has no TTL, so each client removes what it knows to have expired. */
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

  /** Makes sure of a pass at this time. */
  expect(due: number | undefined): void {
    if (due === undefined || this.#lifetime.signal.aborted) return;
    this.#lastDue = Math.max(this.#lastDue, due);
    if (due >= this.#nextPass) return;
    this.#nextPass = due;
    if (!this.#running) this.#arm();
  }

  /** Sweeps what a reader found expired, so that the absence has a revision. It gives one that shows it, if it can. */
  async sweepNow(expired: readonly Held[], signal: AbortSignal): Promise<Revision | undefined> {
    const objects = [...new Set(expired.map(({ object }) => object))];
    if (objects.length > AT_ONCE || Date.now() < this.#notBefore - RETRY_MS) return void this.expect(Date.now());
    const sweepAll = (limit: AbortSignal) => Promise.all(objects.map((object) => sweep(this.#api, object, limit)));
    const revisions = await within(READER_PATIENCE_MS, signal, sweepAll).catch((error) => this.#backOff(error));
    return revisions?.reduce<Revision>((latest, one) => newest(latest, one ?? "0"), "0");
  }

  close(): void {
    this.#lifetime.abort();
    clearTimeout(this.#timer);
  }

  #arm(): void {
    clearTimeout(this.#timer);
    if (this.#nextPass === Infinity || this.#lifetime.signal.aborted) return;
    const ms = Math.min(Math.max(this.#nextPass, this.#notBefore) - Date.now(), HORIZON_MS);
    this.#timer = backgroundTimer(() => this.#run(), Math.max(0, ms) + 1);
  }

  async #run(): Promise<void> {
    const began = Date.now();
    this.#running = true;
    this.#nextPass = this.#lastDue > began ? Math.min(this.#lastDue, began + HORIZON_MS) : Infinity;
    try {
      await within(HORIZON_MS, this.#lifetime.signal, (signal) => this.#pass(signal));
      this.#notBefore = Date.now() + SHORTEST_GAP_MS;
    } catch (error) {
      this.#backOff(error);
      this.expect(began);
    }
    this.#running = false;
    this.#arm();
  }

  async #pass(signal: AbortSignal): Promise<void> {
    const listing = { labels: `${EXPIRES}<${Date.now() + 2 * HORIZON_MS}`, limit: 1000, metadataOnly: true };
    for (let version: Version | undefined = "latest"; version;) {
      const { objects, more } = await this.#api.list(listing, version, signal);
      const due: string[] = [];
      for (const { metadata } of objects) {
        const expires = Number(metadata.labels?.[EXPIRES]);
        if (expires <= Date.now()) due.push(metadata.name);
        else if (expires > 0) this.expect(expires);
      }
      while (due.length > 0) await Promise.all(due.splice(0, AT_ONCE).map((name) => this.#sweepNamed(name, signal)));
      version = more ? { token: more } : undefined;
    }
  }

  async #sweepNamed(name: string, signal: AbortSignal): Promise<void> {
    const object = await this.#api.get(name, signal);
    if (object && await sweep(this.#api, object, signal) === undefined) this.expect(Date.now());
    for (const { expires = 0 } of entriesOf(object)) if (expires > Date.now()) this.expect(expires);
  }

  /** A user who may only read leaves the sweeping to others. */
  #backOff(error: unknown): undefined {
    this.#notBefore = Date.now() + (error instanceof DeniedError ? HORIZON_MS : RETRY_MS);
  }
}
