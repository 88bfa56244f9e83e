import { spawn } from "node:child_process";
import { mkdtempSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { ServerProcess, type SpawnOptions } from "./process.ts";

// A shell script that kills the servers and deletes their directory when its input ends. Each line of input lists the
// live servers' pids. The input ends when this process does, even by SIGKILL, which no exit handler could promise.
const REAPER = `
  trap '' INT TERM HUP
  while read -r line; do pids=$line; done
  [ -z "$pids" ] || { kill -9 $pids; sleep 0.2; }
  rm -rf -- "$1"
`;

/** A temporary directory, with the servers and proxies that use it. None of them outlives this process. */
export class Sandbox {
  readonly directory: string = mkdtempSync(join(tmpdir(), "ratchet-server-"));
  readonly #servers = new Set<ServerProcess>();
  readonly #cleanups: (() => Promise<void>)[] = [];
  readonly #reaper = spawn("/bin/sh", ["-c", REAPER, "ratchet-reaper", this.directory], {
    stdio: ["pipe", "ignore", "ignore"],
    detached: true,
  });
  readonly #reaped = new Promise((resolve) => this.#reaper.on("close", resolve).on("error", resolve));
  #closing?: Promise<void>;

  /** Runs `setUp` in a fresh sandbox. A port can be taken between choosing and binding it, so that is retried. */
  static async start<T>(setUp: (sandbox: Sandbox) => Promise<T>): Promise<T> {
    for (let attempt = 1;; attempt++) {
      const sandbox = new Sandbox();
      try {
        return await setUp(sandbox);
      } catch (error) {
        await sandbox.close();
        if (attempt === 3 || !/address already in use/i.test(String(error))) throw error;
      }
    }
  }

  spawn(binary: string, args: string[], options?: SpawnOptions): ServerProcess {
    if (this.#closing) throw new Error("The cluster has been stopped");
    const server = new ServerProcess(binary, args, options);
    server.onPidsChange = () => this.#sendPidsToReaper();
    this.#servers.add(server);
    this.#sendPidsToReaper();
    server.exited.then(() => {
      this.#servers.delete(server);
      this.#sendPidsToReaper();
    });
    return server;
  }

  /** Stops `resource` when the sandbox closes. */
  own<T extends { stop(): Promise<void> }>(resource: T): T {
    this.#cleanups.push(() => resource.stop());
    return resource;
  }

  close(): Promise<void> {
    return this.#closing ??= (async () => {
      await Promise.all([...this.#servers].map((server) => server.kill()));
      await Promise.all(this.#cleanups.map((cleanup) => cleanup()));
      this.#reaper.stdin.end();
      await this.#reaped;
    })();
  }

  #sendPidsToReaper(): void {
    this.#reaper.stdin.write(`${[...this.#servers].flatMap(({ pids }) => pids).join(" ")}\n`);
  }
}
