import { assert, assertEquals, assertRejects } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { ClusterError, DeniedError, NoSpaceError, TooLargeError } from "../../mod.ts";
import { EndpointError, OrderingGuard, OutcomeUnknownError, type Settlement } from "../../ordering/mod.ts";
import { sleep, times } from "../support/apps.ts";

const APPLIED = { revision: "5", reply: { revision: "5" } };
const CANCELLED = { revision: "5" };

function newGuard(names = "ab", attemptTimeoutMs = 2000) {
  return new OrderingGuard([...names].map((name) => ({ name })), { hedge: true, attemptTimeoutMs, timeoutMs: 60_000 });
}

/** A write whose first attempt is refused. `answers` are its receipt's, and the last is repeated. */
function writeRefused(guard: OrderingGuard, refusal: Error, ...answers: (Settlement | Error)[]) {
  const counts = { sent: 0, asked: 0 };
  const settle = () => {
    const answer = answers[Math.min(counts.asked++, answers.length - 1)];
    return answer instanceof Error ? Promise.reject(answer) : Promise.resolve(answer);
  };
  const result = guard.write((_, attempt) => {
    attempt.receipt = { isConclusive: true, settle };
    return counts.sent++ === 0 ? Promise.reject(refusal) : Promise.resolve({ revision: "6" });
  });
  return { counts, result };
}

describe("a write that is refused after it has left", () => {
  for (const refusal of [new EndpointError("no leader"), new DeniedError("denied"), new NoSpaceError("full")]) {
    it(`gives the result of an earlier copy (${refusal.name})`, async () => {
      const { counts, result } = writeRefused(newGuard(), refusal, APPLIED);
      assertEquals([await result, counts.sent], [APPLIED.reply, 1]);
    });

    it(`is unknown, and not sent again, if its receipt cannot tell (${refusal.name})`, async () => {
      const { counts, result } = writeRefused(newGuard(), refusal, new OutcomeUnknownError("gone"));
      await assertRejects(() => result, OutcomeUnknownError);
      assertEquals(counts.sent, 1);
    });
  }

  it("goes again once it is cancelled, unless the refusal is final", async () => {
    assertEquals(await writeRefused(newGuard(), new EndpointError("no leader"), CANCELLED).result, { revision: "6" });
    await assertRejects(() => writeRefused(newGuard(), new NoSpaceError("full"), CANCELLED).result, NoSpaceError);
  });

  it("is not sent again with less time left than settling took, and keeps the server's reason", async () => {
    let sent = 0;
    const writing = newGuard("a").write((_, attempt) => {
      sent++;
      attempt.receipt = { isConclusive: true, settle: () => sleep(1300).then(() => CANCELLED) };
      return Promise.reject(new EndpointError("the table is locked", { transient: true }));
    }, { deadline: performance.now() + 3500 });
    await assertRejects(() => writing, ClusterError, "the table is locked");
    assert(sent <= 2, `${sent} attempts`);
  });

  it("needs no settling if it is too large", async () => {
    const { counts, result } = writeRefused(newGuard(), new TooLargeError("large"), APPLIED);
    await assertRejects(() => result, TooLargeError);
    assertEquals(counts, { sent: 1, asked: 0 });
  });

  it("is denied at once for a user who has never written, and waits out a denial for one who has", async () => {
    const guard = newGuard();
    const denial = new DeniedError("denied");
    const first = writeRefused(guard, denial, denial, APPLIED);
    await assertRejects(() => first.result, DeniedError);
    assertEquals(first.counts.asked, 1);

    await guard.write(() => Promise.resolve({ revision: "1" }));
    assertEquals(await writeRefused(guard, denial, denial, denial, APPLIED).result, APPLIED.reply);
    await assertRejects(() => writeRefused(guard, denial, denial).result, DeniedError);
  });
});

describe("a slow attempt", () => {
  const MOVING = {
    get movedAt() {
      return performance.now();
    },
    quietUntil: 0,
  };

  for (const kind of ["read", "write"] as const) {
    for (const reason of ["moves", "is large"]) {
      it(`is neither hedged nor cut short while it ${reason} (${kind})`, async () => {
        let requests = 0;
        await newGuard("ab", 100)[kind]((_, attempt) => {
          requests++;
          attempt.progress = reason === "moves" ? MOVING : { movedAt: 0, quietUntil: performance.now() + 20_000 };
          attempt.receipt = { isConclusive: true, settle: () => Promise.resolve(CANCELLED) };
          return sleep(500).then(() => APPLIED.reply);
        });
        assertEquals(requests, 1);
      });
    }
  }

  it("gets longer after each cancellation, so that a backend which reports no progress gets its write through", async () => {
    const guard = newGuard();
    let requests = 0;
    await guard.write((_, attempt) => {
      requests++;
      attempt.receipt = { isConclusive: true, settle: () => Promise.resolve(CANCELLED) };
      return sleep(600).then(() => APPLIED.reply);
    }, { deadline: performance.now() + 10_000 });
    assert(requests <= 3, `${requests} requests`);
  });

  it("is hedged within a budget on a lone endpoint", async () => {
    const guard = newGuard("a", 100);
    const answer = sleep(600).then(() => APPLIED.reply);
    let requests = 0;
    await Promise.all(times(200, () => guard.read(() => (requests++, answer))));
    assert(requests < 250, `${requests} requests`);
  });
});
