import { prefixRange } from "../../resource/selection.ts";
import type { Head, Log, Version } from "./log.ts";

/** The store's own keys. Those that expire are the tickets of locks. */
const OWN_PREFIX = "ratchet|";
/** A smaller step back of the clock is not worth a write. */
const CLOCK_STEP_MS = 100;

/** Whether a write is called for, to delete what has expired or to follow the clock. */
export function needsSweep(log: Log, head: Readonly<Head>, now: number): boolean {
  return stepBackMs(head, now) > 0 || log.expiredKeys(now, 1).length > 0;
}

/**
 * Notes the time of a write. If the clock has stepped back since the last one, the expiry of each ticket moves back as
 * far, or a dead holder would keep its lock for the length of the step. Users' entries keep their expiry: if the earlier
 * time is the wrong one, as after a boot with no clock set, putting it right would delete them all.
 */
export function followClock(log: Log, head: Head, now: number): void {
  const stepMs = stepBackMs(head, now);
  if (stepMs > 0) log.hastenExpiry?.(prefixRange(OWN_PREFIX), stepMs);
  if (log.hastenExpiry) head.writtenAt = now;
}

/**
 * Whether a read leaves out a version that it could not delete. A ticket stays in sight, since fenced writes go by
 * whether it exists, and the writer that is in the way may be renewing it.
 */
export function isHidden({ key, expiresAt }: Version, now: number): boolean {
  return expiresAt !== null && expiresAt <= now && !key.startsWith(OWN_PREFIX);
}

function stepBackMs({ writtenAt = -Infinity }: Readonly<Head>, now: number): number {
  return writtenAt - now > CLOCK_STEP_MS ? writtenAt - now : 0;
}
