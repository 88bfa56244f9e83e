// Runs against the real packages when online and against the adapter when not, so the two must agree.
import { assertEquals, assertNotEquals, assertRejects, assertStrictEquals, assertThrows } from "@std/assert";
import { afterAll, afterEach, beforeAll, beforeEach, describe, it } from "@std/testing/bdd";

describe("assertions", () => {
  it("finds these equal", () => {
    assertEquals([0, NaN], [-0, NaN]);
    assertEquals(Object.assign(Object.create(null), { a: 1, b: 2 }), { b: 2, a: 1 });
    assertEquals(new Set([{ a: 1 }, 2]), new Set([2, { a: 1 }]));
    assertEquals(new Map([["a", Uint8Array.of(1)]]), new Map([["a", Uint8Array.of(1)]]));
  });

  it("finds these different", () => {
    const pairs: unknown[][] = [
      [{ a: undefined }, {}],
      [{ a: undefined }, { b: undefined }],
      [[], {}],
      [1, "1"],
      [[1], [1, 2]],
      [new Date(0), new Date(1)],
      [new (class Point {})(), {}],
      [Uint8Array.of(1), Uint8Array.of(2)],
      [new Set([1]), new Set([2])],
      [new Map([["a", 1]]), new Map([["a", 2]])],
      [new Error("a"), new Error("b")],
    ];
    for (const [a, b] of pairs) {
      assertNotEquals(a, b);
      assertThrows(() => assertEquals(a, b));
    }
    assertThrows(() => assertStrictEquals(0, -0));
  });

  it("checks an error's class and message, and returns it", async () => {
    const error = new RangeError("too far");
    const reject = () => Promise.reject(error);
    assertStrictEquals(await assertRejects(reject, RangeError, "far"), error);
    await assertRejects(() => assertRejects(reject, TypeError));
    await assertRejects(() => assertRejects(reject, RangeError, "near"));
    await assertRejects(() => assertRejects(() => Promise.resolve()));
    assertThrows(() => assertThrows(() => {}));
  });

  it("does not take a synchronous throw for a rejection", async () => {
    await assertRejects(() => assertRejects(() => JSON.parse("{")));
  });
});

describe("hooks", () => {
  const calls: string[] = [];
  const note = (name: string) => () => void calls.push(name);
  beforeEach(note("outer before"));
  afterEach(note("outer after"));

  describe("in a nested suite", () => {
    beforeAll(note("first"));
    afterAll(note("last"));
    beforeEach(note("inner before"));
    afterEach(note("inner after"));
    it("wrap a test", () => assertEquals(calls, ["first", "outer before", "inner before"]));
  });

  it("unwind from the inside out", () => {
    assertEquals(calls.slice(3), ["inner after", "outer after", "last", "outer before"]);
  });
});
