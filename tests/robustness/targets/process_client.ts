import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import type { Request, View } from "../history.ts";
import type { Client, WatchStart } from "../workload/client.ts";

const SCRIPT = fileURLToPath(new URL("sqlite_process.ts", import.meta.url));
const CONFIG = fileURLToPath(new URL("../../../deno.json", import.meta.url));
const KILLED = { error: "killed" };

/** A client in a process of its own. The parent's clock times its calls, which only widens their intervals. */
export class ProcessClient implements Client {
  readonly #path: string;
  readonly #index: number;
  readonly #pending = new Map<number, (result: unknown) => void>();
  #child!: ChildProcess;
  #exited!: Promise<unknown>;
  #round?: [number, View];
  #lives = 0;
  #calls = 0;
  #isDown = false;

  constructor(path: string, index: number) {
    this.#path = path;
    this.#index = index;
    this.#spawn();
  }

  get name(): string {
    return `process-${this.#index}.${this.#lives}`;
  }

  beginRound = (...round: [number, View]) => this.#send("beginRound", ...this.#round = round);
  perform = (request: Request) => this.#send("perform", request);
  next = (watch: number, start: WatchStart) => this.#send("next", watch, start);
  closeWatch = (watch: number) => this.#send("closeWatch", watch);
  endRound = () => this.#send("endRound");
  inspect = () => this.#send("inspect");

  signal(name: "SIGSTOP" | "SIGCONT"): void {
    Deno.kill(this.#child.pid!, name);
  }

  /** Kills the process with its calls in flight, and starts another. */
  async replace(): Promise<void> {
    await this.close();
    this.#spawn();
    await this.beginRound(...this.#round!);
  }

  async close(): Promise<void> {
    this.#isDown = true;
    this.#child.kill("SIGKILL");
    await this.#exited;
  }

  #spawn(): void {
    const args = ["run", "-A", "--no-check", `--config=${CONFIG}`, SCRIPT, this.#path, String(this.#index)];
    const child = this.#child = spawn(Deno.execPath(), args, { stdio: ["pipe", "pipe", "inherit"] });
    this.#lives++;
    this.#isDown = false;
    child.stdin.on("error", () => {});
    createInterface({ input: child.stdout }).on("line", (line) => {
      // A kill can cut the last line short.
      if (this.#isDown) return;
      const { id, result } = JSON.parse(line);
      this.#pending.get(id)!(result);
      this.#pending.delete(id);
    });
    this.#exited = once(child, "close").then(([code]) => {
      if (!this.#isDown) throw new Error(`${this.name} ended by itself, with status ${code}`);
      child.stdin.destroy();
      for (const answer of this.#pending.values()) answer(KILLED);
      this.#pending.clear();
    });
  }

  #send<Method extends Exclude<keyof Client, "name">>(method: Method, ...args: Parameters<Client[Method]>) {
    return new Promise<unknown>((resolve) => {
      if (this.#isDown) return void this.#exited.then(() => resolve(KILLED));
      const id = ++this.#calls;
      this.#pending.set(id, resolve);
      this.#child.stdin!.write(JSON.stringify({ id, method, args }) + "\n");
    }) as ReturnType<Client[Method]>;
  }
}
