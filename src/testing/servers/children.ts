import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";

/** The ids of a process's children. */
export function childrenOf(pid: number): number[] {
  let listing: string;
  try {
    listing = readFileSync(`/proc/${pid}/task/${pid}/children`, "utf8");
  } catch {
    listing = spawnSync("pgrep", ["-P", String(pid)], { encoding: "utf8" }).stdout ?? "";
  }
  return listing.match(/\d+/g)?.map(Number) ?? [];
}
