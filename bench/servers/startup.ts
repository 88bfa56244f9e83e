import { execFile } from "node:child_process";
import process from "node:process";
import { promisify } from "node:util";
import type { Race } from "./measure.ts";

/** Whole Deno processes that load their library, get one key from etcd, and exit. */
export function startupRace(url: string): Race {
  const run = (program: string) => () => promisify(execFile)(process.execPath, ["eval", program, url]);
  return {
    work: "from process start to the first answer",
    peer: "npm:etcd3",
    ours: run(`import { openStore } from "@ratchet/store";
      await (await openStore(Deno.args[0])).find("/planes/radius/local");
      Deno.exit();`),
    theirs: run(`import { Etcd3 } from "etcd3";
      await new Etcd3({ hosts: new URL(Deno.args[0]).host }).get("key").string();
      Deno.exit();`),
  };
}
