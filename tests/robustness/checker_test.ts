import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { describeAnomalies } from "./checker/anomaly.ts";
import { check } from "./checker/check.ts";
import type { Change, History, Impact, Observation, Operation, Seen, Sighting, WatchRecord } from "./history.ts";

type Parts = Partial<Operation>;

const x2 = { key: "x", revision: 2, value: { tag: "x2", color: 0 } };
const y2 = { key: "y", revision: 2, value: { tag: "y2", color: 0 } };
const x5 = { key: "x", revision: 5, value: { tag: "x5", color: 1 } };
const y5 = { key: "y", revision: 5, value: { tag: "y5", color: 0 } };
const x7 = { key: "x", revision: 7 };
const count = (revision: number, count: number) => ({ key: "n", revision, value: { count } });
const UNKNOWN = { error: "outcome_unknown", entry: undefined };
const LOCAL = { consistency: "serializable" } as const;

/** Each call takes the ten ticks from `call`, unless it says otherwise. */
const during = (call: number, parts: Parts) => ({ client: "a", call, return: call + 9, ...parts }) as Operation;
const save = (call: number, entry: Seen, parts: Parts = {}) =>
  during(call, { op: "save", key: entry.key, value: entry.value, entry, ...parts });
const get = (call: number, entry: Seen, parts: Parts = {}) =>
  during(call, { op: "get", key: entry.key, entry, client: "b", consistency: "linearizable", ...parts });
const miss = (call: number, parts: Parts = {}) => get(call, x2, { entry: undefined, error: "not_found", ...parts });
const remove = (call: number, parts: Parts = {}) =>
  during(call, { op: "delete", key: "x", entry: { ...x5, revision: 7 }, ...parts });
const increment = (call: number, entry: Seen, parts: Parts = {}) =>
  during(call, { op: "increment", key: "n", entry, ...parts });

/** Two keys that are written together twice, with a gap between the revisions. */
const LOG = [x2, y2, x5, y5];
const WRITES = [save(0, x2), save(1, y2), save(20, x5), save(21, y5)];

function historyOf(operations: Operation[], changes: Change[], rest: Partial<History> = {}): History {
  return { operations, changes, traits: {}, faults: [], watches: [], end: 9, compacted: 0, ...rest };
}

function rulesIn(...parts: Parameters<typeof historyOf>): string[] {
  return check(historyOf(...parts)).map(({ rule }) => rule);
}

const after = (...operations: Operation[]) => rulesIn([...WRITES, ...operations], LOG);

function cases(table: Record<string, [actual: () => string[], ...expected: string[]]>): void {
  for (const [name, [actual, ...expected]] of Object.entries(table)) it(name, () => assertEquals(actual(), expected));
}

describe("the checker, on order", () => {
  const refusal = (call: number, parts: Parts) =>
    during(call, { op: "save", key: "x", value: { tag: "no" }, ...parts });
  cases({
    "passes either value during a write": [() => after(get(22, x5), get(23, x2, { client: "c" }))],
    "passes another client's stale serializable read": [() => after(get(40, x2, LOCAL), get(50, y5, LOCAL))],
    "fails a stale linearizable read": [() => after(get(40, x2)), "linearizable"],
    "fails a stale not-found": [() => after(miss(40)), "linearizable"],
    "fails new then old during one write": [
      () => rulesIn([save(0, x2), save(20, x5, { return: 99 }), get(30, x5), get(40, x2, { client: "c" })], [x2, x5]),
      "linearizable",
    ],
    "fails a replica that leads its primary, unless the backend says that it may": [
      () => {
        const calls = [save(0, x2), save(20, x5, { return: 99 }), get(30, x5, LOCAL), get(40, x2, { client: "c" })];
        return [...rulesIn(calls, [x2, x5]), ...rulesIn(calls, [x2, x5], { traits: { replicasLead: true } })];
      },
      "linearizable",
    ],
    "fails writes that are logged against real time": [
      () => rulesIn([save(0, x5), save(20, x2, { client: "b" })], [x2, x5]),
      "linearizable",
    ],
    "fails a view that goes back across keys": [() => after(get(40, x5, LOCAL), get(50, y2, LOCAL)), "monotonic"],
    "fails a cache that misses its own write": [
      () => after(get(40, x2, { ...LOCAL, client: "a", cached: true })),
      "monotonic",
    ],
    "fails a read behind store.revision": [() => after(get(40, x2, { ...LOCAL, floor: 5 })), "monotonic"],
    "fails a read behind minRevision": [() => after(get(40, x2, { ...LOCAL, minRevision: 5 })), "min-revision"],
    "fails a read of a write that has not begun": [() => after(get(10, x5)), "real-value"],
    "fails a value that nobody wrote": [() => after(get(40, { ...x5, value: { tag: "?" } })), "real-value"],
    "fails a not-found that only a later delete explains": [
      () => rulesIn([...WRITES, miss(40), remove(60)], [...LOG, x7]),
      "linearizable",
    ],
    "passes a true conflict": [() => after(refusal(40, { error: "conflict", expect: { revision: 2 } }))],
    "fails a false conflict": [() => after(refusal(40, { error: "conflict", expect: { revision: 5 } })), "monotonic"],
    "fails a false already-exists": [
      () => after(refusal(40, { op: "create", key: "z", error: "already_exists" })),
      "real-value",
    ],
    "fails an error that no fault excuses": [() => after(miss(40, { error: "order_violation" })), "error"],
  });

  it("shows only the calls that contradict each other", () => {
    const lines = describeAnomalies(check(historyOf([...WRITES, get(40, x2), get(50, x5)], LOG))).split("\n");
    assertEquals(lines.slice(1), [
      `  earlier: ${JSON.stringify(WRITES[2])}`,
      `  call: ${JSON.stringify(get(40, x2))}`,
      `  truth: ${JSON.stringify(x5)}`,
    ]);
    assert(lines[0].startsWith("[linearizable, 1 of 1]"));
  });
});

describe("the checker, on writes", () => {
  const twice = [x2, { ...x2, revision: 3 }];
  const one = count(2, 1), two = count(3, 2);
  const updated = { ...x5, value: { ...x5.value, parent: "older" } };
  cases({
    "fails a lost write": [() => rulesIn([save(0, x2)], []), "exactly-once"],
    "fails a repeated write": [() => rulesIn([save(0, x2)], twice), "exactly-once"],
    "fails a wrong revision": [() => rulesIn([save(0, x2)], [twice[1]]), "exactly-once"],
    "fails a refused write that applied": [
      () => rulesIn([save(0, x2, { error: "unavailable" })], [x2]),
      "never-applied",
    ],
    "passes an unknown write that never applied": [() => rulesIn([save(0, x2, UNKNOWN)], [])],
    "passes an unknown write that applied late": [
      () => rulesIn([save(0, x5, UNKNOWN), save(20, x2), get(30, x2)], [x2, x5]),
    ],
    "fails an unknown write that applied twice": [() => rulesIn([save(0, x2, UNKNOWN)], twice), "at-most-once"],
    "fails a broken precondition": [
      () => rulesIn([save(0, x2), save(20, x5, { expect: { revision: 1 } })], [x2, x5]),
      "precondition",
    ],
    "fails a create over an entry": [
      () => rulesIn([save(0, x2), save(20, x5, { op: "create" })], [x2, x5]),
      "precondition",
    ],
    "fails an update of a stale value": [
      () => rulesIn([save(0, x2), save(20, updated, { op: "update", value: x5.value })], [x2, updated]),
      "precondition",
    ],
    "fails a change that nobody made": [() => rulesIn([], [x2]), "unexplained-change"],
    "fails two increments that claim the same bytes": [
      () => rulesIn([increment(0, one), increment(1, one)], [one]),
      "exactly-once",
    ],
    "fails an increment that applied twice": [() => rulesIn([increment(0, two)], [one, two]), "unexplained-change"],
    "passes an unknown increment": [() => rulesIn([increment(0, one, UNKNOWN), increment(1, two)], [one, two])],
    "fails an unknown increment that applied twice": [
      () => rulesIn([increment(0, one, UNKNOWN)], [one, two]),
      "unexplained-change",
    ],
    "passes an unknown delete": [() => rulesIn([...WRITES, remove(40, UNKNOWN)], [...LOG, x7])],
    "fails a refused delete that applied": [
      () => rulesIn([...WRITES, remove(40, { error: "not_found", entry: undefined })], [...LOG, x7]),
      "unexplained-change",
    ],
    "fails a deletion that was seen before its delete began": [
      () => rulesIn([...WRITES, miss(40), remove(60, UNKNOWN)], [...LOG, x7]),
      "unexplained-change",
    ],
  });
});

describe("the checker, on pages", () => {
  const query = (...pages: Operation["pages"] & object) =>
    after(during(40, { op: "query", client: "b", ...LOCAL, view: {}, pages }));
  const page = (revision: number, ...items: Seen[]) => ({ revision, items });
  cases({
    "passes one snapshot": [() => query({ ...page(3, x2), remaining: 1 }, page(3, y2))],
    "fails two revisions": [() => query(page(2, x2), page(5, y5)), "snapshot"],
    "fails a newer item under the old revision": [() => query(page(2, x2), page(2, y5)), "snapshot"],
    "fails a missing item": [() => query(page(2, x2)), "snapshot"],
    "fails a repeated item": [() => query(page(2, x2), page(2, x2, y2)), "snapshot"],
    "fails a wrong count": [() => query({ ...page(2, x2), remaining: 2 }, page(2, y2)), "snapshot"],
  });
});

describe("the checker, on watches", () => {
  const event = (type: Sighting["type"]) => (entry: Seen) => ({ type, ...entry });
  const added = event("added"), modified = event("modified"), deleted = event("deleted");
  const bookmark = (revision: number) => ({ type: "bookmark" as const, revision });
  const watch = (parts: Partial<WatchRecord>, deliveries: Omit<Sighting, "client" | "at">[], ...reads: Operation[]) => {
    const events = deliveries.map((delivery, index) => ({ ...delivery, client: "b", at: 41 + index }));
    return rulesIn([...WRITES, ...reads], LOG, {
      watches: [{ client: "b", call: 40, view: {}, ...LOCAL, events, ...parts }],
    });
  };
  cases({
    "passes a state, then changes": [() => watch({}, [added(x2), added(y2), bookmark(3), modified(x5), modified(y5)])],
    "passes an entry that leaves a filter": [
      () => watch({ after: 2, view: { color: 0 } }, [deleted({ ...x2, revision: 5 }), modified(y5)]),
    ],
    "fails an incomplete state": [() => watch({}, [added(x2), bookmark(2)]), "watch"],
    "fails a stale linearizable state": [
      () => watch({ consistency: "linearizable" }, [added(x2), added(y2), bookmark(2)]),
      "linearizable",
    ],
    "fails a gap": [() => watch({ after: 1 }, [added(x2), modified(x5)]), "watch"],
    "fails a repeat": [() => watch({ after: 1 }, [added(x2), added(x2)]), "watch"],
    "fails a swap": [() => watch({ after: 1 }, [added(y2), added(x2)]), "watch"],
    "fails a bookmark that overtakes an event": [() => watch({ after: 2 }, [modified(x5), bookmark(5)]), "watch"],
    "fails a stall": [() => watch({ after: 2, stalledBefore: 5 }, []), "watch"],
    "fails a compaction that never was": [() => watch({ after: 2, error: "compacted" }, []), "error"],
    "fails a read behind a delivered event": [
      () => watch({ after: 2 }, [modified(x5)], get(50, y2, LOCAL)),
      "monotonic",
    ],
  });
});

describe("the checker, on transactions", () => {
  const at = (revision: number, key: string) => ({ key, revision, value: { tag: key + revision, color: 0 } });
  const p8 = at(8, "p"), q8 = at(8, "q"), q9 = at(9, "q");
  const saw = (...items: Seen[]): Observation => ({ op: "get", view: { key: items[0]?.key ?? "x" }, items });
  const counted = (count: number): Observation => ({ op: "count", view: {}, count });
  const transact = (writes: Change[], runs: Observation[][], parts: Parts = {}) =>
    during(12, { op: "transact", client: "b", return: 99, revision: 8, writes, runs, ...parts });
  const judge = (transaction: Operation, ...changes: Change[]) =>
    rulesIn([...WRITES, transaction], [...LOG, ...changes]);
  const unknown = { ...UNKNOWN, revision: undefined };
  cases({
    "passes one that ran twice": [() => judge(transact([p8, q8], [[saw(x2), saw(y2)], [saw(x5)]]), p8, q8)],
    "passes one that deletes": [() => judge(transact([p8, { ...x7, revision: 8 }], []), p8, { ...x7, revision: 8 })],
    "passes an unknown one, whole or absent": [
      () => [...judge(transact([p8, q8], [], unknown), p8, q8), ...judge(transact([p8, q8], [], unknown))],
    ],
    "fails writes in two revisions": [() => judge(transact([p8, q9], []), p8, q9), "atomic"],
    "fails half of an unknown one": [() => judge(transact([p8, q8], [], unknown), q8), "atomic"],
    "fails a deletion that was left out": [() => judge(transact([p8, x7], []), p8), "atomic"],
    "fails one that was lost": [() => judge(transact([p8], [])), "exactly-once"],
    "fails one that applied twice": [() => judge(transact([p8], []), p8, { ...p8, revision: 9 }), "exactly-once"],
    "fails a refused one that applied": [
      () => judge(transact([p8], [], { error: "conflict", revision: undefined }), p8),
      "never-applied",
    ],
    "fails a stale read": [() => judge(transact([p8], [[saw(x2)]]), p8), "serializable"],
    "fails an inserted phantom": [() => judge(transact([p8], [[counted(0)]]), p8), "serializable"],
    "fails a deleted phantom": [
      () => rulesIn([...WRITES, remove(40), transact([p8], [[counted(2)]])], [...LOG, x7, p8]),
      "serializable",
    ],
    "fails a page that misses an earlier key": [
      () => judge(transact([p8], [[{ op: "query", view: {}, limit: 1, items: [y5] }]]), p8),
      "serializable",
    ],
    "fails a lost run that read two revisions": [() => judge(transact([p8], [[saw(x2), saw(y5)], []]), p8), "snapshot"],
    "passes a read-only one that was overtaken": [() => judge(transact([], [[saw(x2), saw(y2)]], { revision: 2 }))],
    "fails a read-only one at the wrong revision": [
      () => judge(transact([], [[saw(x2)]], { revision: 5 })),
      "snapshot",
    ],
    "fails a read-only one that wrote": [
      () => judge(transact([], [[saw(x5)]], { revision: 5 }), p8),
      "unexplained-change",
    ],
    "fails a read-only one that conflicts, unless there was a compaction": [
      () =>
        [0, 5].flatMap((compacted) =>
          rulesIn([transact([], [], { error: "conflict", revision: undefined })], [], { compacted })
        ),
      "error",
    ],
    "fails a read-only one of unknown outcome": [() => judge(transact([], [], unknown)), "error"],
  });
});

describe("the checker, on counts, groups and aborts", () => {
  const counted = (count: number, parts: Parts = {}) =>
    during(40, { op: "count", client: "b", view: {}, count, ...parts });
  const plain = { ...x2, key: "plain/x" };
  const aborted = (abortAfterMs?: number) => save(0, x2, { error: "aborted", entry: undefined, abortAfterMs });
  cases({
    "passes a true count": [() => after(counted(2), counted(1, { view: { color: 1 } }))],
    "fails a stale count": [() => after(counted(0)), "linearizable"],
    "fails a count that never was": [() => after(counted(3, LOCAL)), "real-value"],
    "fails a query that lists another group's key": [
      () =>
        rulesIn([save(0, plain), during(40, { op: "query", view: {}, pages: [{ revision: 2, items: [plain] }] })], [
          plain,
        ]),
      "snapshot",
    ],
    "passes a write that applied as it was aborted": [() => rulesIn([aborted(1)], [x2])],
    "fails a write that was aborted beforehand, and applied": [() => rulesIn([aborted(0)], [x2]), "never-applied"],
    "fails a call that ignores its signal": [() => after(get(40, x5, { abortAfterMs: 0 })), "error"],
    "fails an abort that nobody asked for": [() => rulesIn([aborted()], []), "error"],
  });
});

describe("the checker, on deleteAll", () => {
  const y7 = { key: "y", revision: 7 };
  const judge = (parts: Parts, ...changes: Change[]) =>
    rulesIn([...WRITES, during(40, { op: "deleteAll", view: { color: 1 }, revision: 7, ...parts })], [
      ...LOG,
      ...changes,
    ]);
  cases({
    "passes one that removes what matches": [() => judge({ count: 1 }, x7)],
    "passes an unknown one that got half-way": [() => judge({ ...UNKNOWN, view: {}, revision: undefined }, y7)],
    "fails a wrong count": [() => judge({ count: 2 }, x7), "delete-all"],
    "fails an entry that is left": [() => judge({ count: 1, view: {} }, x7), "delete-all"],
    "fails an entry that did not match": [() => judge({ count: 1 }, x7, y7), "unexplained-change"],
    "fails a refused one that deleted": [
      () => judge({ error: "unavailable", revision: undefined }, x7),
      "unexplained-change",
    ],
  });
});

describe("the checker, on cascades", () => {
  const root = { ...x2, key: "tree/root" }, child = { ...y2, key: "tree/child" }, late = { ...x5, key: "tree/late" };
  const gone = ({ key }: Change, revision = 7) => ({ key, revision });
  const cascade = (count: number) =>
    during(40, {
      op: "cascade",
      key: root.key,
      view: { group: "tree" },
      entry: { ...root, revision: 7 },
      count,
      revision: 8,
    });
  const judge = (count: number, changes: Change[], writesOneKey = false) => {
    const saves = [save(0, root), save(1, child), ...changes.includes(late) ? [save(41, late)] : []];
    return rulesIn([...saves, cascade(count)], [root, child, ...changes], { traits: { writesOneKey } });
  };
  cases({
    "passes one revision": [() => judge(2, [gone(root), gone(child)])],
    "passes a latecomer that goes afterwards": [() => judge(3, [late, gone(root), gone(child), gone(late, 8)])],
    "passes the root going last, with one key at a time": [() => judge(2, [gone(child, 6), gone(root)], true)],
    "fails that elsewhere": [() => judge(2, [gone(child, 6), gone(root)]), "cascade"],
    "fails the root going first": [() => judge(2, [gone(root), gone(child, 8)], true), "cascade"],
    "fails an orphaned latecomer": [() => judge(2, [late, gone(root), gone(child)]), "cascade"],
    "fails a wrong count": [() => judge(1, [gone(root), gone(child)]), "cascade"],
  });
});

describe("the checker, on TTLs", () => {
  const key = "expiring/x", SECOND = 1_000_000;
  const brief = { key, revision: 2, value: { tag: "brief", ttl: 1 } }, gone = { key, revision: 7 };
  const updated = { key, revision: 5, value: { tag: "updated", parent: "brief", ttl: 1 } };
  const lasting = { key, revision: 5, value: { tag: "lasting" } };
  cases({
    "passes an expiry on time": [() => rulesIn([save(0, brief), miss(SECOND, { key })], [brief, gone])],
    "fails an early one": [() => rulesIn([save(0, brief), miss(SECOND / 2, { key })], [brief, gone]), "expiry"],
    "fails an early one after an update": [
      () => rulesIn([save(0, brief), save(20, updated, { op: "update" }), miss(40, { key })], [brief, updated, gone]),
      "expiry",
    ],
    "fails an entry that stays": [() => rulesIn([save(0, brief)], [brief]), "expiry"],
    "fails an expiry after the TTL was taken away": [
      () => rulesIn([save(0, brief), save(20, lasting)], [brief, lasting, gone]),
      "unexplained-change",
    ],
  });
});

describe("the checker, on appends", () => {
  const judge = (secondKey: string, secondCall: number, writesOneKey = false) => {
    const log = [{ ...x2, key: "log/2" }, { ...x5, key: secondKey }];
    const appends = log.map((entry, i) => save(i * secondCall, entry, { op: "append", key: undefined }));
    return rulesIn(appends, log, { traits: { writesOneKey } });
  };
  cases({
    "passes rising keys": [() => judge("log/3", 1)],
    "fails a lower key": [() => judge("log/1", 1), "append"],
    "fails a key that is taken": [() => judge("log/2", 20), "precondition", "append"],
    "passes a lower key from a race, with one key at a time": [() => judge("log/1", 1, true)],
    "fails a lower key without a race there": [() => judge("log/1", 20, true), "append"],
  });
});

describe("the checker, on locks", () => {
  const ticket = (key: string, revision: number) => ({ key: `lock/${key}`, revision, value: {} });
  /** The first holder has the token 1, and is deposed at revision 4 by one that has waited since 3. */
  const tickets = [ticket("old", 1), ticket("new", 3), { key: "lock/old", revision: 4 }];
  const judge = (operations: Operation[], ...changes: Change[]) =>
    rulesIn(operations, [...tickets, ...changes].sort((a, b) => a.revision - b.revision));
  const under = (token: number, isAtomic = true) => ({ fence: { token, isAtomic } });
  const lock = (call: number, token: number) => during(call, { op: "lock", client: "c", acquired: under(token).fence });
  cases({
    "passes each holder's writes": [() => judge([save(0, x2, under(1)), lock(10, 3), save(20, x5, under(3))], x2, x5)],
    "fails a deposed holder's write": [() => judge([save(0, x5, under(1))], x5), "fenced"],
    "fails one of unknown outcome too": [() => judge([save(0, x5, { ...under(1), ...UNKNOWN })], x5), "fenced"],
    "fails a deposed holder's unknown delete": [
      () => judge([save(0, x2), remove(20, { ...under(1), ...UNKNOWN })], x2, x7),
      "unexplained-change",
    ],
    "fails a write that was fenced, and applied": [
      () => judge([save(0, x2, { ...under(1), error: "fenced" })], x2),
      "never-applied",
    ],
    "fails a lock that is given to a deposed ticket": [() => judge([lock(0, 3), lock(20, 1)]), "monotonic"],
    "passes a write in the window, where the server does not fence": [() => judge([save(0, x5, under(1, false))], x5)],
    "fails one that began after the next holder there": [
      () => judge([lock(0, 3), save(20, x5, under(1, false))], x5),
      "fenced",
    ],
  });
});

describe("the checker, on a Kubernetes create that arrives again", () => {
  const again = { ...x2, revision: 8 };
  const judge = (recreations: number[]) =>
    rulesIn([save(0, x2), remove(20, { entry: { ...x2, revision: 7 } })], [x2, x7, again], { recreations });
  cases({
    "passes the copy that the middlebox saw make the entry anew": [() => judge([2, 8])],
    "fails any other repeat": [() => judge([]), "exactly-once"],
  });
});

describe("the checker, on outages", () => {
  const SECOND = 1_000_000;
  /** A write from second 10 on, with a limit of 4, and a fault from second 9. */
  const judge = (error: string, ends: number, impact: Impact, mended: number) =>
    rulesIn([save(10 * SECOND, x2, { error, entry: undefined, return: ends * SECOND })], [], {
      traits: { settlesWithinMs: 4000 },
      faults: [{ kind: "some", impact, from: 9 * SECOND, to: mended * SECOND }],
    });
  const judgeEarly = (message: string, excuses: string[]) =>
    rulesIn([save(10 * SECOND, x2, { ...UNKNOWN, message })], [], {
      traits: { settlesWithinMs: 4000 },
      faults: [{ kind: "refuse", impact: "failover", excuses, from: 9 * SECOND, to: 15 * SECOND }],
    });
  const judgeCompacted = (op: Operation["op"], compacted: number) =>
    rulesIn([during(10 * SECOND, { op, key: "x", ...UNKNOWN, message: "Settling it was refused (compacted)" })], [], {
      traits: { settlesWithinMs: 4000 },
      faults: [{ kind: "some", impact: "failover", from: 9 * SECOND, to: 15 * SECOND }],
      compacted,
    });
  const FULL = "Settling it was refused (no_space)";
  cases({
    "passes an unknown outcome when settling found no space": [() => judgeEarly(FULL, ["no_space"])],
    "fails one that no fault gave that reason": [() => judgeEarly(FULL, ["denied"]), "unknown-outcome"],
    "fails one that names no such reason": [() => judgeEarly("timed out", ["no_space"]), "unknown-outcome"],
    "passes a deletion whose history was compacted": [() => judgeCompacted("delete", 5)],
    "fails one with no compaction": [() => judgeCompacted("delete", 0), "unknown-outcome"],
    "fails any other write that blames one": [() => judgeCompacted("increment", 5), "unknown-outcome"],
    "passes an unknown outcome when an outage lasts": [() => judge("outcome_unknown", 14, "outage", 15)],
    "fails one before the deadline": [() => judge("outcome_unknown", 11, "outage", 15), "unknown-outcome"],
    "fails one long after the outage": [() => judge("outcome_unknown", 14, "outage", 11), "unknown-outcome"],
    "fails one while a quorum is within reach": [() => judge("outcome_unknown", 14, "failover", 15), "unknown-outcome"],
    "passes a plain failure then": [() => judge("unavailable", 14, "failover", 15)],
    "fails any failure in a graceful restart": [() => judge("unavailable", 11, "graceful", 15), "graceful"],
  });
});
