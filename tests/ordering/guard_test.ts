import { assert, assertEquals, assertRejects, assertStrictEquals, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import {
  type Attempt,
  ClosedError,
  ClusterError,
  compareRevisions,
  EndpointError,
  type GuardEvent,
  type GuardOptions,
  InvalidError,
  NoGreaterRevisionError,
  OrderingGuard,
  OrderViolationError,
  OutcomeUnknownError,
  parseRevision,
  ResponseError,
  type Violation,
} from "../../ordering/mod.ts";
import { times } from "../support/apps.ts";

/** Members a, b, c… at the given revisions, under a guard whose floor is 10. */
function setUp(revisions: number[], options: GuardOptions = {}) {
  const members = revisions.map((revision, i) => ({ name: "abc"[i], revision }));
  const asked: string[] = [], events: GuardEvent[] = [];
  const guard = new OrderingGuard(members, {
    consistency: "serializable",
    onEvent: (one) => events.push(one),
    ...options,
  });
  guard.observe("10");
  const answer = (member: typeof members[number]) => {
    asked.push(member.name);
    return Promise.resolve({ revision: `${member.revision}` });
  };
  return { guard, members, asked, events, answer };
}

const never = () => new Promise<never>(() => {});

describe("revisions", () => {
  it("compare as numbers of any length", () => {
    assertEquals(["100", "9", "18446744073709551617", "18446744073709551616"].sort(compareRevisions), [
      "9",
      "100",
      "18446744073709551616",
      "18446744073709551617",
    ]);
    assertEquals(compareRevisions("007", "7"), 0);
  });

  it("are decimal strings and nothing else", () => {
    for (const bad of ["", "-1", "1.5", "1e3", " 1", "0x1", "1\n", "9".repeat(129), 1, null]) {
      assertThrows(() => parseRevision(bad as string), InvalidError);
    }
  });
});

describe("the guard's policies", () => {
  it("switch-endpoint finds a fresh member and stays there", async () => {
    const { guard, asked, events, answer } = setUp([8, 9, 10]);
    await guard.read(answer);
    await guard.read(answer);
    assertEquals(asked, ["a", "b", "c", "c"]);
    assertEquals(events.map(({ type }) => type), ["violation", "violation", "switch"]);
  });

  it("switch-endpoint gives up after a bounded number of rounds", async () => {
    const { guard, asked, answer } = setUp([8, 9]);
    const error = await assertRejects(() => guard.read(answer), NoGreaterRevisionError, "lagging");
    assertEquals([error.code, asked.length, guard.revision], ["no_greater_revision", 14, "10"]);
  });

  it("error fails at once, and says what was seen", async () => {
    const { guard, answer } = setUp([8, 10], { onViolation: "error" });
    const { violation } = await assertRejects(() => guard.read(answer, { operation: "get" }), OrderViolationError);
    assertEquals(violation, { operation: "get", endpoint: "a", required: "10", observed: "8", attempt: 1 });
  });

  it("linearize asks the quorum, and only once", async () => {
    const { guard } = setUp([8, 10], { onViolation: "linearize" });
    const quorumAt = (revision: string) => (_: unknown, { consistency }: Attempt) =>
      Promise.resolve({ revision: consistency === "linearizable" ? revision : "8" });
    assertEquals(await guard.read(quorumAt("11")), { revision: "11" });
    await assertRejects(() => guard.read(quorumAt("9")), NoGreaterRevisionError, "restored from a snapshot");
  });

  it("wait stays on the member until it catches up, or time runs out", async () => {
    const { guard, members, asked, answer } = setUp([7, 10], { onViolation: "wait" });
    await guard.read((member) => answer(member).finally(() => members[0].revision++));
    assertEquals(asked, ["a", "a", "a", "a"]);
    const deadline = performance.now() + 50;
    await assertRejects(() => guard.read(answer, { minRevision: "99", deadline }), OrderViolationError, "catch up");
  });

  it("a function decides each violation, and what it throws ends the call", async () => {
    const seen: Violation[] = [];
    const { guard, asked, answer } = setUp([8, 10], {
      onViolation: (one) => seen.push(one) < 2 ? "wait" : "switch-endpoint",
    });
    await guard.read(answer);
    assertEquals([asked, seen.map(({ attempt }) => attempt)], [["a", "a", "b"], [1, 2]]);

    const mine = new Error("mine");
    const throwing = setUp([8], { onViolation: () => Promise.reject(mine) });
    assertStrictEquals(await assertRejects(() => throwing.guard.read(answer)), mine);
    await assertRejects(() => setUp([8], { onViolation: () => "shrug" as never }).guard.read(answer), InvalidError);
  });
});

describe("the floor", () => {
  it("is captured as a read starts, so replies may arrive in any order", async () => {
    const { guard, events } = setUp([0], { onViolation: "error" });
    const releases: (() => void)[] = [];
    const reads = times(
      20,
      (n) =>
        guard.read(() =>
          new Promise<{ revision: string }>((resolve) => releases.push(() => resolve({ revision: `${10 + n}` })))
        ),
    );
    for (let n = 19; n >= 0; n--) await (releases[n](), reads[n]);
    assertEquals([guard.revision, events], ["29", []]);
  });

  it("rises with writes, which are never replayed for being behind", async () => {
    const { guard, members, asked, answer } = setUp([3, 10]);
    await guard.write(answer);
    members[0].revision = 12;
    await guard.write(answer);
    assertEquals([asked, guard.revision], [["a", "a"], "12"]);
  });

  it("is left alone by a wrong minRevision, as is the endpoint", async () => {
    const { guard, answer } = setUp([10, 10]);
    await assertRejects(() => guard.read(answer, { minRevision: "999" }), NoGreaterRevisionError, "asked for");
    assertEquals([guard.revision, guard.endpoint.name], ["10", "a"]);
  });

  it("does not apply to a read of an exact revision", async () => {
    const { guard, asked, answer } = setUp([4, 6]);
    await guard.read(answer, { at: "5" });
    assertEquals(asked, ["a", "b"]);
  });

  it("is not raised again by a reply from before a reset", async () => {
    const { guard, answer } = setUp([50]);
    const early = guard.read(answer);
    guard.resetFloor();
    await early;
    assertEquals(guard.revision, "0");
  });

  it("takes no made-up revision", async () => {
    const { guard } = setUp([0]);
    for (const reply of [{}, { revision: 11 }, { revision: "x" }, undefined]) {
      await assertRejects(() => guard.read(() => Promise.resolve(reply as never)), ResponseError);
    }
    assertEquals(guard.revision, "10");
  });
});

describe("failing endpoints", () => {
  const refuse = ({ name }: { name: string }) =>
    Promise.reject(new EndpointError(`${name} is down`, { notApplied: true }));

  it("are left once, however many calls notice", async () => {
    const { guard, answer } = setUp([10, 10, 10]);
    await Promise.all(times(10, () => guard.read((member) => member.name === "a" ? refuse(member) : answer(member))));
    assertEquals(guard.endpoint.name, "b");
  });

  it("are all listed when none works", async () => {
    const { errors, message } = await assertRejects(() => setUp([10, 10]).guard.write(refuse), ClusterError);
    assertEquals(errors.map(({ endpoint, error }) => [endpoint, error.message]), [["a", "a is down"], [
      "b",
      "b is down",
    ]]);
    assert(message.includes("b: b is down"));
  });

  it("get a write again only if it certainly was not applied", async () => {
    const { guard, asked, answer } = setUp([10, 10, 10]);
    const send = (member: Parameters<typeof answer>[0]) =>
      answer(member).then(() => member.name === "a" ? refuse(member) : Promise.reject(new EndpointError("reset")));
    await assertRejects(() => guard.write(send), OutcomeUnknownError);
    assertEquals(asked, ["a", "b"]);
  });

  it("time out: a read moves on, a sent write is unknown, and an unsent one is a plain failure", async () => {
    const { guard, answer } = setUp([10, 10], { timeoutMs: 5000, attemptTimeoutMs: 10 });
    let abandoned!: AbortSignal;
    await guard.read((member, attempt) => member.name === "a" ? (abandoned = attempt.signal, never()) : answer(member));
    assert(abandoned.aborted);
    const soon = () => ({ deadline: performance.now() + 60 });
    await assertRejects(() => guard.write(never, soon()), OutcomeUnknownError);
    await assertRejects(() => guard.write((_, attempt) => (attempt.sent = false, never()), soon()), ClusterError);
  });

  it("do not include one of another cluster", async () => {
    const { guard, answer } = setUp([10, 99]);
    const identified = (
      member: Parameters<typeof answer>[0],
      attempt: Attempt,
    ) => (attempt.identify(member.name), answer(member));
    await guard.read(identified);
    guard.leave(guard.endpoint);
    await guard.read(identified);
    assertEquals([guard.revision, guard.endpoint.name], ["10", "a"]);
  });
});

describe("ending a call", () => {
  it("rejects with the signal's reason, before, during and between attempts", async () => {
    const { guard, answer } = setUp([8], { onViolation: "wait" });
    const reason = new Error("enough");
    for (const send of [never, answer]) {
      const controller = new AbortController();
      setTimeout(() => controller.abort(reason), 5);
      assertStrictEquals(await assertRejects(() => guard.read(send, controller)), reason);
      assertStrictEquals(await assertRejects(() => guard.write(send, controller)), reason);
    }
  });

  it("on close, lets a write finish, and never calls a sent one closed", async () => {
    const { guard, answer } = setUp([11]);
    const quick = guard.write(answer);
    const stuck = assertRejects(() => guard.write(never), OutcomeUnknownError);
    const read = assertRejects(() => guard.read(never), ClosedError);
    await Promise.all([guard.close(), stuck, read]);
    assertEquals(await quick, { revision: "11" });
    await assertRejects(() => guard.read(answer), ClosedError);
  });

  it("is not done by a listener that throws", async () => {
    const { guard, answer } = setUp([8, 10], { onEvent: () => Promise.reject(new Error("listener")) });
    assertEquals(await guard.read(answer), { revision: "10" });
  });
});
