import { chownSync, cpSync, existsSync, readdirSync, realpathSync, writeFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import process from "node:process";
import { cachedPath, isExecutable } from "../binaries.ts";
import type { ServerProcess, SpawnOptions } from "../process.ts";
import type { Sandbox } from "../sandbox.ts";

/** The user and group `nobody`. */
const NOBODY = 65_534;

/** A program and those beside it, made ready to run in a sandbox. Postgres refuses root, so for root, `nobody` runs it. */
export class Installation {
  readonly #sandbox: Sandbox;
  readonly #binary: string;
  readonly #options: SpawnOptions;

  /** `packages` names the place in the cache that `binary` may come from. */
  constructor(sandbox: Sandbox, binary: string, packages: "postgres" | "pgbouncer") {
    const user = process.getuid?.() === 0 ? NOBODY : undefined;
    const env: Record<string, string> = { LC_ALL: "C" };
    if (user) chownSync(sandbox.directory, user, user);
    let root = cachedPath(packages);
    if (binary.startsWith(root + "/")) {
      if (user) {
        // Root's cache is closed to other users.
        const copy = join(sandbox.directory, packages);
        if (!existsSync(copy)) cpSync(root, copy, { recursive: true, verbatimSymlinks: true });
        [binary, root] = [join(copy, relative(root, binary)), copy];
      }
      const libraries = [join(root, "usr/lib"), join(root, "lib")].filter(existsSync);
      env.LD_LIBRARY_PATH = libraries.flatMap((folder) => readdirSync(folder).map((one) => join(folder, one))).join(
        ":",
      );
    }
    this.#sandbox = sandbox;
    this.#binary = isExecutable(binary) ? realpathSync(binary) : binary;
    this.#options = { user, env, cwd: sandbox.directory };
  }

  /** Starts the program itself. */
  spawn(args: string[], options: SpawnOptions = {}): ServerProcess {
    return this.#sandbox.spawn(this.#binary, args, { ...this.#options, ...options });
  }

  /** Runs a program that lies beside it, to its end. */
  async run(program: string, args: string[]): Promise<void> {
    await this.#sandbox.spawn(join(dirname(this.#binary), program), args, this.#options).succeeded();
  }

  /** Writes a file in the sandbox that only the server may read, and gives its path. */
  writeFile(name: string, text: string): string {
    const path = join(this.#sandbox.directory, name);
    const { user } = this.#options;
    writeFileSync(path, text, { mode: 0o600 });
    if (user) chownSync(path, user, user);
    return path;
  }
}
