/**
 * The conformance suite, which checks that a store behaves the same on any backend. The checks are in `behaviours/`;
 * this folder turns them into test cases, and holds the fixture and assertions that they share.
 *
 * @module
 */
import { OptionNames } from "../../../ordering/option_names.ts";
import { quote } from "../../../ordering/quote.ts";
import { InvalidError } from "../../errors.ts";
import { checkFunction } from "../../store/api/checks.ts";
import type { Behaviour } from "./behaviour.ts";
import { TOPICS } from "./behaviours/mod.ts";
import { Fixture, type KeyKind } from "./fixture.ts";
import type { ConformanceCase, ConformanceException, ConformanceOptions } from "./options.ts";

const OPTIONS = new OptionNames(["open", "compact", "advance", "exceptions", "backlog", "timeoutMs"]);
const KINDS: readonly KeyKind[] = ["resources", "plain keys"];
const EXCEPTIONS: readonly ConformanceException[] = [
  "key-order",
  "atomic-delete-all",
  "remaining",
  "append-order",
  "prompt-bookmarks",
  "watch-compaction",
];

/**
 * The behaviours that a store shows on any backend, as cases for any test runner. Each works under a scope or prefix of
 * its own, so one server serves them all.
 *
 * @example
 * ```ts
 * import { MemoryBackend } from "@ratchet/store";
 * import { conformanceCases } from "@ratchet/store/testing";
 *
 * const { name, endpoints } = new MemoryBackend();
 * const cases = conformanceCases({ open: () => ({ name, endpoints, close: () => Promise.resolve() }) });
 * for (const { name, skip, run } of cases) {
 *   if (!skip && name.includes("delete:")) await run(); // or: test(name, { skip }, run)
 * }
 * ```
 * @throws {InvalidError} If an exception is not one of the known ones.
 */
export function conformanceCases(options: ConformanceOptions): ConformanceCase[] {
  OPTIONS.check(options);
  checkFunction("open", options?.open);
  const { exceptions = [] } = options;
  for (const exception of exceptions) {
    if (EXCEPTIONS.includes(exception)) continue;
    throw new InvalidError(`Unknown exception ${quote(exception)}; use ${EXCEPTIONS.join(", ")}`);
  }

  const cases: ConformanceCase[] = [];
  for (const [topic, behaviours] of Object.entries(TOPICS)) {
    for (const [name, given] of Object.entries(behaviours)) {
      const { check, only, compacts, guarantee }: Behaviour = typeof given === "function" ? { check: given } : given;
      const skip = (compacts === true && !options.compact) ||
        (guarantee !== undefined && exceptions.includes(guarantee));
      for (const kind of only ? [only] : KINDS) {
        cases.push({ name: `${kind}: ${topic}: ${name}`, skip, run: () => Fixture.run(kind, options, check) });
      }
    }
  }
  return cases;
}
