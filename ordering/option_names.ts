import { InvalidError } from "./errors.ts";
import { quote } from "./quote.ts";

/** What other libraries call some of the options, in lower case. */
const SYNONYMS: Record<string, readonly string[]> = {
  etag: ["ifmatch"],
  signal: ["abortsignal"],
  continue: ["continuetoken", "continuationtoken"],
  indexes: ["index", "indices"],
  validate: ["validator"],
  dryRun: ["dry", "whatif", "preview"],
  schema: ["validator", "validate"],
  cascade: ["recursive"],
  withTtl: ["includettl"],
  withPrevious: ["previous", "includeprevious"],
};
const UNIT = /(?:ms|millis|milliseconds|secs?|seconds|bytes)$/;
const MOST_REMEMBERED = 256;

/**
 * The names in one kind of options object. A near miss, such as `eTag` for `etag`, would silently drop a precondition,
 * so it is refused. Any other extra property is accepted, since programs pass entries and settings as options.
 */
export class OptionNames {
  readonly #names: readonly string[];
  /** The names, and the extra properties that have passed, so that a call pays one lookup for each. */
  readonly #accepted: Set<string>;

  constructor(names: readonly string[]) {
    this.#names = names;
    this.#accepted = new Set(names);
  }

  /** These names, and some more. */
  and(...names: string[]): OptionNames {
    return new OptionNames([...this.#names, ...names]);
  }

  /** Throws an `InvalidError` that gives the real name, if a property is a near miss of one. */
  check(options: object | undefined): void {
    for (const given in options) {
      if (this.#accepted.has(given)) continue;
      const meant = this.#names.find((name) => isNearMiss(given, name));
      if (meant === undefined) {
        if (this.#accepted.size < MOST_REMEMBERED) this.#accepted.add(given);
      } else if ((options as Record<string, unknown>)[given] !== undefined) {
        throw new InvalidError(`Unknown option ${quote(given)}; did you mean ${quote(meant)}?`);
      }
    }
  }
}

/** Whether `given` differs from `name` only by case, separators, a unit or a typing slip, or is a synonym. */
export function isNearMiss(given: string, name: string): boolean {
  const typed = given.toLowerCase().replace(/[-_\s]/g, ""), real = name.toLowerCase();
  if (typed.replace(UNIT, "") === real.replace(UNIT, "") || SYNONYMS[name]?.includes(typed)) return true;
  if (real.length < 3) return false;
  // One letter turns a short name into many other words: "tag" is no slip for "etag", nor "tel" for "ttl".
  const hasOwnLetters = [...typed].every((letter) => real.includes(letter));
  const isShuffled = hasOwnLetters && typed.length === real.length;
  if (real.length < 7 && typed[0] !== real[0] && !isShuffled) return false;
  if (real.length === 3 && typed.length === 3 && !hasOwnLetters) return false;
  return isWithinEdits(typed, real, real.length < 10 ? 1 : 2);
}

/** Whether so many insertions, deletions, replacements and swaps of neighbours turn one text into the other. */
function isWithinEdits(a: string, b: string, edits: number): boolean {
  if (a === b) return true;
  if (edits === 0 || Math.abs(a.length - b.length) > edits) return false;
  let at = 0;
  while (a[at] === b[at]) at++;
  const skipping = (inA: number, inB: number) => isWithinEdits(a.slice(at + inA), b.slice(at + inB), edits - 1);
  const isSwap = a[at] === b[at + 1] && a[at + 1] === b[at];
  return skipping(1, 1) || skipping(1, 0) || skipping(0, 1) || (isSwap && skipping(2, 2));
}
