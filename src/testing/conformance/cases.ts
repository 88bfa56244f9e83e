import { quote } from "../../../ordering/quote.ts";
import { InvalidError } from "../../errors.ts";
import { checkFunction } from "../../store/api/checks.ts";
import type { Behaviour, Topic } from "./behaviour.ts";
import { cache } from "./behaviours/cache.ts";
import { compaction } from "./behaviours/compaction.ts";
import { deletes } from "./behaviours/deletes.ts";
import { keyspaces } from "./behaviours/keyspaces.ts";
import { lifetime } from "./behaviours/lifetime.ts";
import { ordering } from "./behaviours/ordering.ts";
import { queries } from "./behaviours/queries.ts";
import { resources } from "./behaviours/resources.ts";
import { ttl } from "./behaviours/ttl.ts";
import { updates } from "./behaviours/updates.ts";
import { values } from "./behaviours/values.ts";
import { watchDelivery } from "./behaviours/watch_delivery.ts";
import { watches } from "./behaviours/watches.ts";
import { writes } from "./behaviours/writes.ts";
import { Fixture, type Kind } from "./fixture.ts";
import type { ConformanceCase, ConformanceException, ConformanceOptions } from "./options.ts";

const KINDS: readonly Kind[] = ["resources", "plain keys"];
const TOPICS: Record<string, Topic> = {
  write: writes,
  value: values,
  update: updates,
  delete: deletes,
  query: queries,
  id: resources,
  keyspace: keyspaces,
  watch: { ...watches, ...watchDelivery },
  ttl,
  ordering,
  cache,
  lifetime,
  compaction,
};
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
  checkFunction("open", options?.open);
  const { exceptions = [] } = options;
  for (const exception of exceptions) {
    if (EXCEPTIONS.includes(exception)) continue;
    throw new InvalidError(`Unknown exception ${quote(exception)}; use ${EXCEPTIONS.join(", ")}`);
  }

  const cases: ConformanceCase[] = [];
  for (const [topic, behaviours] of Object.entries(TOPICS)) {
    for (const [name, given] of Object.entries(behaviours)) {
      const { check, only, compacts, promise }: Behaviour = typeof given === "function" ? { check: given } : given;
      const skip = (compacts === true && !options.compact) || (promise !== undefined && exceptions.includes(promise));
      for (const kind of only ? [only] : KINDS) {
        cases.push({ name: `${kind}: ${topic}: ${name}`, skip, run: () => Fixture.run(kind, options, check) });
      }
    }
  }
  return cases;
}
