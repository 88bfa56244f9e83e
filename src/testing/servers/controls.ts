import type { ServerProcess } from "./sandbox.ts";

/** What a test can do to a server's process. */
export interface ProcessControls {
  /** Suspends the process (SIGSTOP). Its connections stay open and silent. */
  freeze(): Promise<void>;
  /** Resumes a frozen process. */
  thaw(): Promise<void>;
  /** Ends the process at once (SIGKILL). */
  kill(): Promise<void>;
  /**
   * Kills the process if it runs, starts it on the same port and data, and waits until it is healthy. An etcd member
   * that has no quorum to join cannot become healthy, so that one is only started.
   */
  restart(): Promise<void>;
}

/** A server that outlives its processes. */
export class RestartableServer {
  readonly #spawn: () => ServerProcess;
  readonly #isReady: () => Promise<boolean>;
  #process?: ServerProcess;

  constructor(spawn: () => ServerProcess, isReady: () => Promise<boolean>) {
    this.#spawn = spawn;
    this.#isReady = isReady;
  }

  /** Whether the process runs and is not frozen. */
  get isActive(): boolean {
    return this.#process !== undefined && this.#process.running && !this.#process.frozen;
  }

  async start(isReady = this.#isReady): Promise<void> {
    while (this.#process?.running) await this.#process.kill();
    this.#process = this.#spawn();
    await this.#process.ready(isReady);
  }

  readonly controls: ProcessControls = {
    freeze: async () => await this.#process?.setFrozen(true),
    thaw: async () => await this.#process?.setFrozen(false),
    kill: async () => await this.#process?.kill(),
    restart: () => this.start(),
  };
}
