import { type ChildProcess, spawn } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { basename } from "node:path";
import process from "node:process";
import { childrenOf } from "./children.ts";
import { waitFor } from "./wait_for.ts";

const LOG_TAIL_LENGTH = 4_000;

/** Options for {@linkcode ProcessControls.restart}. */
export interface RestartOptions {
  /** Ends the process as `terminate` does, in place of killing it. Default: `false`. */
  graceful?: boolean;
}

/** What a test can do to a server's process. */
export interface ProcessControls {
  /** Suspends the process (SIGSTOP). Its connections stay open and silent. */
  freeze(): Promise<void>;
  /** Resumes a frozen process. */
  thaw(): Promise<void>;
  /** Ends the process at once (SIGKILL). */
  kill(): Promise<void>;
  /**
   * Asks the process to shut down (SIGTERM), thawing it if need be, and waits until it has exited. Open watches can
   * delay that: on etcd by some seconds, and on an API server by up to a minute.
   */
  terminate(): Promise<void>;
  /**
   * Ends the process if it runs, starts it on the same port and data, and waits until it is healthy. An etcd member
   * that has no quorum to join cannot become healthy, so that one is only started.
   */
  restart(options?: RestartOptions): Promise<void>;
}

/** How to run a server that needs more than its arguments. */
export interface SpawnOptions {
  /** The id of its user and of its group. */
  user?: number;
  env?: Record<string, string>;
  cwd?: string;
  /** What asks it to shut down, in place of SIGTERM. */
  stopSignal?: "SIGINT";
  /** It works in child processes, which are frozen and killed with it. */
  forks?: boolean;
}

/** One run of a server's binary. */
export class ServerProcess {
  readonly #child: ChildProcess;
  readonly #name: string;
  readonly #options: SpawnOptions;
  readonly exited: Promise<void>;
  #log = "";
  running = true;
  frozen = false;
  terminating = false;
  /** Called when `pids` has changed. */
  onPidsChange?: () => void;
  #frozenChildren: number[] = [];

  constructor(binary: string, args: string[], options: SpawnOptions = {}) {
    // Servers read ETCD_* and PG* variables as flags, and a Go server would send its loopback traffic to a proxy.
    const inherited = Object.entries(process.env).filter(([name]) => !/^ETCD_|^PG|_proxy$/i.test(name));
    const env = { ...Object.fromEntries(inherited), ...options.env };
    const { user, cwd } = this.#options = options;
    this.#name = basename(binary);
    this.#child = spawn(binary, args, { env, cwd, uid: user, gid: user, stdio: ["ignore", "ignore", "pipe"] });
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

  /** What must be killed to end it. Children follow their parent by themselves, unless they are frozen. */
  get pids(): number[] {
    return this.pid === undefined ? [] : [this.pid, ...this.#frozenChildren];
  }

  setFrozen(frozen: boolean): void {
    if (!this.running) return;
    this.frozen = frozen;
    this.#signal(frozen ? "SIGSTOP" : "SIGCONT");
    if (!this.#options.forks) return;
    const children = childrenOf(this.pid!);
    for (const child of children) this.#signal(frozen ? "SIGSTOP" : "SIGCONT", child);
    this.#frozenChildren = frozen ? children : [];
    this.onPidsChange?.();
  }

  /** The signal reaches one thread, and on a busy machine the others can still answer a request before they stop. */
  async freeze(): Promise<void> {
    this.setFrozen(true);
    const isDone = () => !this.running || !this.frozen || hasStopped(this.pid!);
    await waitFor(`${this.#name} to stop`, () => Promise.resolve(isDone()));
  }

  async terminate(): Promise<void> {
    if (!this.running) return;
    // A second SIGTERM would make an API server exit at once.
    if (!this.terminating) this.#signal(this.#options.stopSignal ?? "SIGTERM");
    this.terminating = true;
    this.setFrozen(false);
    await waitFor(`${this.#name} to exit`, () => Promise.resolve(!this.running));
  }

  kill(): Promise<void> {
    if (!this.running || this.pid === undefined) return this.exited;
    if (this.#options.forks) this.setFrozen(true);
    for (const child of this.#frozenChildren) this.#signal("SIGKILL", child);
    this.#child.kill("SIGKILL");
    return this.exited;
  }

  /** Waits for a program to end, and fails with the end of its log unless it ends well. */
  async succeeded(): Promise<void> {
    await this.exited;
    if (this.#child.exitCode !== 0) throw new Error(`${this.#name} failed:\n${this.#log}`);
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

  /** Sends a signal by pid, because Deno's `ChildProcess.kill` sends a child only one. */
  #signal(signal: `SIG${"STOP" | "CONT" | "TERM" | "INT" | "KILL"}`, pid = this.pid!): void {
    try {
      process.kill(pid, signal);
    } catch (error) {
      const hasExited = (error as { code?: string }).code === "ESRCH";
      if (!hasExited) throw error;
    }
  }
}

/** A server that can be stopped and started again, each time as a new process. */
export class RestartableServer {
  readonly #spawn: () => ServerProcess;
  readonly #isReady: () => Promise<boolean>;
  #process?: ServerProcess;

  constructor(spawn: () => ServerProcess, isReady: () => Promise<boolean>) {
    this.#spawn = spawn;
    this.#isReady = isReady;
  }

  /** Whether the process runs, and is neither frozen nor shutting down. */
  get isActive(): boolean {
    return this.#process !== undefined && this.#process.running && !this.#process.frozen && !this.#process.terminating;
  }

  async start(): Promise<void> {
    while (this.#process?.running) await this.#process.kill();
    this.#process = this.#spawn();
    await this.#process.ready(this.#isReady);
  }

  readonly controls: ProcessControls = {
    freeze: async () => await this.#process?.freeze(),
    thaw: async () => await this.#process?.setFrozen(false),
    kill: async () => await this.#process?.kill(),
    terminate: async () => await this.#process?.terminate(),
    restart: async (options) => {
      if (options?.graceful) await this.#process?.terminate();
      await this.start();
    },
  };
}

/** Whether no thread of a process is running. Where the system does not tell, that is taken to be so. */
function hasStopped(pid: number): boolean {
  try {
    const stats = readdirSync(`/proc/${pid}/task`).map((id) => readFileSync(`/proc/${pid}/task/${id}/stat`, "utf8"));
    return stats.every((stat) => /\) [TtZX] [^)]*$/.test(stat));
  } catch {
    return true;
  }
}
