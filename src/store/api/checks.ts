import { checkSwitch } from "../../../ordering/options.ts";
import { quote } from "../../../ordering/quote.ts";
import { parseRevision } from "../../../ordering/revision.ts";
import type { Delete } from "../../backend.ts";
import { ConflictError, InvalidError, NotFoundError } from "../../errors.ts";
import { checkName } from "../../resource/text.ts";
import type { GetOptions, Preconditions } from "./call_options.ts";
import type { Entry } from "./entry.ts";

/** etcd's longest lease, less the slack that sharing one adds. */
const MAX_TTL_SECONDS = 8_000_000_000;

/** Gives `undefined` for an entry that never expires. */
export function checkTtl(ttl: unknown): number | undefined {
  if (ttl === undefined || ttl === 0) return undefined;
  if (typeof ttl === "number" && ttl > 0 && ttl <= MAX_TTL_SECONDS) return ttl;
  throw new InvalidError(`ttl must be from 0 to ${MAX_TTL_SECONDS} seconds, not ${quote(ttl)}`);
}

/** A remaining TTL in whole seconds. Never 0, which would mean "for ever" to whoever hands it back. */
export function wholeSeconds(ttl: number): number {
  return Math.max(1, Math.ceil(ttl));
}

/** Whether a read asks for the TTL. A number in `ttl` is harmless, since an entry may be passed as options. */
export function wantsTtl(options: GetOptions): boolean {
  if ((options as { ttl?: unknown }).ttl === true) {
    throw new InvalidError(`Unknown option "ttl"; did you mean "withTtl"?`);
  }
  return isOn("withTtl", options.withTtl);
}

/** Gives an entry its remaining TTL, if it has one. */
export function withTtl<T>(entry: Entry<T>, ttl: number | undefined): Entry<T> {
  if (ttl !== undefined) entry.ttl = wholeSeconds(ttl);
  return entry;
}

export function checkPreconditions({ etag, revision }: Preconditions): Delete["expect"] {
  if (etag === undefined && revision === undefined) return undefined;
  if (etag !== undefined) checkName("etag", etag);
  // An empty header must not turn a conditional write into a blind one.
  if (etag === "") throw new InvalidError("The etag is empty; leave it out to write unconditionally");
  return { etag, revision: revision === undefined ? undefined : parseRevision(revision) };
}

export function checkPositiveInteger(name: string, value: unknown): number {
  if (Number.isSafeInteger(value) && (value as number) > 0) return value as number;
  throw new InvalidError(`${name} must be a whole number above 0, not ${quote(value)}`);
}

/** Reads a switch that is off by default. */
export function isOn(name: string, value: unknown): boolean {
  return value !== undefined && checkSwitch(name, value);
}

export function checkFunction(name: string, value: unknown): void {
  if (typeof value !== "function") throw new InvalidError(`${name} must be a function, not ${quote(value)}`);
}

export function checkCallbacks(callbacks: Record<string, unknown>): void {
  for (const [name, value] of Object.entries(callbacks)) if (value !== undefined) checkFunction(name, value);
}

export function notFound(id: string): NotFoundError {
  return new NotFoundError(`${quote(id)} was not found`);
}

export function conflict(id: string, exists: boolean): ConflictError {
  return new ConflictError(
    `${quote(id)} ${exists ? "has changed" : "does not exist"}, so the precondition does not hold`,
  );
}
