import { readdirSync, readlinkSync } from "node:fs";
import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";

export interface Usage {
  heapBytes: number;
  /** Open sockets, and open files too if the system does not tell them apart. */
  sockets: number;
}

/** Compiled code and lazily opened connections add this much without any leak. */
const SLACK: Usage = { heapBytes: 2 * 1024 * 1024, sockets: 4 };
export const FEWEST_SAMPLES = 8;

let collect: (() => void) | undefined;

/** This process's heap after a full collection, and its sockets. */
export async function measureUsage(): Promise<Usage> {
  if (!collect) {
    setFlagsFromString("--expose-gc");
    collect = runInNewContext("gc") as () => void;
  }
  collect();
  await sleep(20); // Lets finalizers run and closing sockets close.
  collect();
  return { heapBytes: process.memoryUsage().heapUsed, sockets: countSockets() };
}

function countSockets(): number {
  if (process.platform !== "linux") return readdirSync("/dev/fd").length;
  return readdirSync("/proc/self/fd").filter((descriptor) => {
    try {
      return readlinkSync(`/proc/self/fd/${descriptor}`).startsWith("socket:");
    } catch {
      return false; // The listing's own descriptor.
    }
  }).length;
}

/** The medians of the second and the last quarter of a run. The first quarter is warm-up. */
export function trendOf(samples: readonly Usage[], measure: keyof Usage): { early: number; late: number } {
  const quarter = Math.ceil(samples.length / 4);
  const median = (some: Usage[]) => some.map((usage) => usage[measure]).sort((a, b) => a - b)[some.length >> 1];
  return { early: median(samples.slice(quarter, 2 * quarter)), late: median(samples.slice(-quarter)) };
}

/** Describes each measure that grew. */
export function growthIn(samples: readonly Usage[]): string[] {
  return (["heapBytes", "sockets"] as const).flatMap((measure) => {
    const { early, late } = trendOf(samples, measure);
    return late > early + SLACK[measure] ? [`${measure} grew from ${early} to ${late}`] : [];
  });
}
