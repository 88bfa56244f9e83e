import { createHash } from "node:crypto";
import type { Context } from "../context.ts";
import { Spool } from "./spool.ts";

const NAMES_IN_MEMORY = 250_000;

/**
 * Finds a name that occurs twice. To bound its memory, it spools the names' hashes and checks one partition at a time.
 */
export class DuplicateFinder {
  readonly #seen: Spool<[digest: string, position: number]>;

  constructor(context: Context, readonly namesInMemory: number = NAMES_IN_MEMORY) {
    this.#seen = new Spool(context);
  }

  /** Records a name and its position, such as a line number. */
  add(name: string, position: number): void {
    this.#seen.add([createHash("sha256").update(name).digest("hex").slice(0, 32), position]);
  }

  /** The positions of the first and second occurrences of some name, if any is repeated. */
  async find(): Promise<[number, number] | undefined> {
    const partitions = Math.ceil(this.#seen.count / this.namesInMemory);
    for (let partition = 0; partition < partitions; partition++) {
      const positions = new Map<string, number>();
      for await (const [digest, position] of this.#seen) {
        if (parseInt(digest.slice(0, 6), 16) % partitions !== partition) continue;
        const first = positions.get(digest);
        if (first !== undefined) return [first, position];
        positions.set(digest, position);
      }
    }
  }
}
