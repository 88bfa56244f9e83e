import { createHash } from "node:crypto";
import type { Context } from "../context.ts";
import { Spool } from "./spool.ts";

const NAMES_IN_MEMORY = 250_000;

/** Finds a name that comes twice. However many there are, it holds a bounded share of them at a time. */
export class Duplicates {
  readonly #seen: Spool<[digest: string, place: number]>;

  constructor(context: Context, readonly namesInMemory: number = NAMES_IN_MEMORY) {
    this.#seen = new Spool(context);
  }

  add(name: string, place: number): void {
    this.#seen.add([createHash("sha256").update(name).digest("hex").slice(0, 32), place]);
  }

  /** The places of some name's first and second appearances. */
  async find(): Promise<[number, number] | undefined> {
    const shares = Math.ceil(this.#seen.count / this.namesInMemory);
    for (let share = 0; share < shares; share++) {
      const places = new Map<string, number>();
      for await (const [digest, place] of this.#seen) {
        if (parseInt(digest.slice(0, 6), 16) % shares !== share) continue;
        const first = places.get(digest);
        if (first !== undefined) return [first, place];
        places.set(digest, place);
      }
    }
  }
}
