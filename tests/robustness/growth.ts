import { readdirSync, readFileSync, readlinkSync } from "node:fs";
import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";

export interface Usage {
  heapBytes: number;
  /** Open sockets, and open files too if the system does not tell them apart. */
  sockets: number;
}

/** Compiled code and connections that are just closing add this much without any leak. */
const SLACK: Usage = { heapBytes: 2 * 1024 * 1024, sockets: 4 };
export const FEWEST_SAMPLES = 8;
const INODE_COLUMN = 9;

let collect: (() => void) | undefined;

/** This process's heap after a full collection, and its sockets. */
export async function measureUsage(endpoints?: readonly string[]): Promise<Usage> {
  if (!collect) {
    setFlagsFromString("--expose-gc");
    collect = runInNewContext("gc") as () => void;
  }
  collect();
  await sleep(20); // Lets finalizers run and closing sockets close.
  collect();
  return { heapBytes: process.memoryUsage().heapUsed, sockets: countSockets(endpoints) };
}

/** The proxies live in this process too, so a TCP socket that leads anywhere but to `endpoints` is left out. */
function countSockets(endpoints: readonly string[] | undefined): number {
  if (process.platform !== "linux") return readdirSync("/dev/fd").length;
  const ports = endpoints?.map((endpoint) => Number(endpoint.split(":").at(-1)));
  const rows = readFileSync("/proc/self/net/tcp", "utf8").trim().split("\n").slice(1).map((row) =>
    row.trim().split(/ +/)
  );
  const others = rows.filter(([, , remote]) => ports && !ports.includes(parseInt(remote.split(":")[1], 16)));
  const leftOut = new Set(others.map((row) => `socket:[${row[INODE_COLUMN]}]`));
  return readdirSync("/proc/self/fd").filter((descriptor) => {
    try {
      const link = readlinkSync(`/proc/self/fd/${descriptor}`);
      return link.startsWith("socket:") && !leftOut.has(link);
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

/** Describes each measure that grew. Pools swell and shrink with the faults, so their sockets are held to `mostSockets`. */
export function growthIn(samples: readonly Usage[], mostSockets?: number): string[] {
  return (["heapBytes", "sockets"] as const).flatMap((measure) => {
    if (measure === "sockets" && mostSockets !== undefined) {
      const most = Math.max(...samples.map(({ sockets }) => sockets));
      return most > mostSockets ? [`sockets reached ${most}, past the pools' ${mostSockets}`] : [];
    }
    const { early, late } = trendOf(samples, measure);
    return late > early + SLACK[measure] ? [`${measure} grew from ${early} to ${late}`] : [];
  });
}
