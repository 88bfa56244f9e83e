import * as fc from "fast-check";

// Few keys and values, so that calls collide. Each name is the start of another.
export const SLOTS = ["g/a", "g/ab", "g2/a"];
export const VALUES = [0, 1, 2];

const maybe = <T>(arbitrary: fc.Arbitrary<T>) => fc.option(arbitrary, { nil: undefined, freq: 2 });
const slot = fc.constantFrom(...SLOTS);
const n = fc.constantFrom(...VALUES);
/** Counts back from the latest version or snapshot. */
const age = fc.constantFrom(0, 0, 1, 2, 5);
const view = fc.record({ group: maybe(fc.constantFrom("g", "g2")), n: maybe(n) });
const guard = maybe(fc.record({ by: fc.constantFrom("etag", "revision"), age }));
const ttl = maybe(fc.constantFrom(0, 3600));
const consistency = fc.constantFrom("linearizable", "serializable");
const common = { client: fc.constantFrom(0, 1), shout: fc.boolean() };

const slotAction = (slot: fc.Arbitrary<string>) =>
  fc.record({ call: fc.constantFrom("get", "create", "save", "update", "delete"), slot, n, ttl });
const viewAction = fc.record({ call: fc.constantFrom("query", "count"), view, limit: maybe(fc.constantFrom(1, 2)) });
const action = fc.oneof({ weight: 2, arbitrary: slotAction(slot) }, { weight: 1, arbitrary: viewAction });
/** Some keep to one entry, which is all that Kubernetes takes. */
const actions = fc.oneof(
  { weight: 2, arbitrary: fc.array(action, { maxLength: 6 }) },
  { weight: 1, arbitrary: slot.chain((only) => fc.array(slotAction(fc.constant(only)), { maxLength: 3 })) },
);
/** What the other client does before a transaction's first run returns: a save or, without `n`, a delete. */
const rival = maybe(fc.record({ slot, n: maybe(n) }));

function step<K extends string, F>(call: K, weight: number, fields: { [N in keyof F]: fc.Arbitrary<F[N]> }) {
  const arbitrary = fc.record({ call: fc.constant(call), ...common, ...fields });
  return { weight, arbitrary: arbitrary as fc.Arbitrary<{ call: K; client: number; shout: boolean } & F> };
}

export const anyStep = fc.oneof(
  step("create", 3, { slot, n, ttl }),
  step("save", 5, { slot, n, ttl, guard }),
  step("update", 6, { slot, n: maybe(n), ttl, guard, hint: maybe(age), initial: maybe(n) }),
  step("delete", 3, { slot, guard, hint: maybe(age), onlyIf: maybe(n) }),
  step("deleteAll", 1, { view }),
  step("append", 1, { n }),
  step("transact", 8, { actions, rival, throws: fc.constantFrom(false, false, false, false, true) }),
  step("get", 2, { slot, consistency }),
  step("list", 3, { view, consistency, at: maybe(age), limit: maybe(fc.constantFrom(1, 2)) }),
  step("cache", 2, { slot, view }),
  step("watch", 2, { view: fc.oneof(view, fc.record({ slot })), after: maybe(age) }),
);

export type Action = typeof action extends fc.Arbitrary<infer A> ? A : never;
export type Step = typeof anyStep extends fc.Arbitrary<infer S> ? S : never;
export type StepOf<K> = Extract<Step, { call: K }>;
