import { createHash } from "node:crypto";

/** A seeded xorshift generator. Each name gives a stream of its own, so one's draws never shift another's. */
export class Random {
  #state: number;

  constructor(...names: (string | number)[]) {
    this.#state = createHash("sha256").update(names.join("/")).digest().readInt32LE() || 1;
  }

  /** A whole number from 0 up to, but not including, `bound`. */
  below(bound: number): number {
    this.#state ^= this.#state << 13;
    this.#state ^= this.#state >>> 17;
    this.#state ^= this.#state << 5;
    return Math.floor((this.#state >>> 0) / 2 ** 32 * bound);
  }

  /** A stream of its own, for draws whose number depends on timing. */
  fork(): Random {
    return new Random(this.below(2 ** 32));
  }

  between(least: number, most: number): number {
    return least + this.below(most - least + 1);
  }

  oneIn(odds: number): boolean {
    return this.below(odds) === 0;
  }

  pick<T>(choices: readonly T[]): T {
    return choices[this.below(choices.length)];
  }

  shuffled<T>(items: readonly T[]): T[] {
    const left = [...items];
    return items.map(() => left.splice(this.below(left.length), 1)[0]);
  }
}
