import { type ChildProcess, spawn } from "node:child_process";
import { mkdtempSync } from "node:fs";
import { tmpdir } from "node:os";
import { basename, join } from "node:path";
import process from "node:process";
import { waitFor } from "./wait_for.ts";

const LOG_TAIL_LENGTH = 4_000;

// Each line of input lists the live servers. The input ends when this process does, even by SIGKILL, which no exit
// or signal handler could promise.
const REAPER = `
  trap '' INT TERM HUP
  while read -r line; do pids=$line; done
  [ -z "$pids" ] || { kill -9 $pids; sleep 0.2; }
  rm -rf -- "$1"
`;

/** One run of a server's binary. */
export class ServerProcess {
  readonly #child: ChildProcess;
  readonly #name: string;
  readonly exited: Promise<void>;
  #log = "";
  running = true;
  frozen = false;

  constructor(binary: string, args: string[]) {
    // etcd reads ETCD_* variables as flags, and a Go server would send its loopback traffic to a proxy.
    const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^ETCD_|_proxy$/i.test(name)));
    this.#name = basename(binary);
    this.#child = spawn(binary, args, { env, stdio: ["ignore", "ignore", "pipe"] });
    this.#child.stderr?.on("data", (chunk) => this.#log = (this.#log + chunk).slice(-LOG_TAIL_LENGTH));
    this.exited = new Promise<void>((resolve) => {
      this.#child.on("close", () => resolve()).on("error", (error) => {
        this.#log += error.message;
        resolve();
      });
    }).then(() => void (this.running = false));
  }

  get pid(): number | undefined {
    return this.#child.pid;
  }

  setFrozen(frozen: boolean): void {
    if (!this.running) return;
    this.frozen = frozen;
    process.kill(this.pid!, frozen ? "SIGSTOP" : "SIGCONT");
  }

  kill(): Promise<void> {
    if (this.running) this.#child.kill("SIGKILL");
    return this.exited;
  }

  /** Waits for `isReady`, and fails with the end of the log if the server exits first or takes too long. */
  async ready(isReady: () => Promise<boolean>): Promise<void> {
    try {
      await waitFor(`${this.#name} to be ready`, async () => !this.running || await isReady());
      if (!this.running) throw new Error(`${this.#name} did not start`);
    } catch (cause) {
      throw new Error(`${(cause as Error).message}:\n${this.#log}`, { cause });
    }
  }
}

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

  spawn(binary: string, args: string[]): ServerProcess {
    if (this.#closing) throw new Error("The cluster has been stopped");
    const server = new ServerProcess(binary, args);
    this.#servers.add(server);
    this.#tellReaper();
    server.exited.then(() => {
      this.#servers.delete(server);
      this.#tellReaper();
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

  #tellReaper(): void {
    this.#reaper.stdin.write(`${[...this.#servers].flatMap(({ pid }) => pid ?? []).join(" ")}\n`);
  }
}
