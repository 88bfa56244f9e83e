import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { growthIn, measureUsage } from "./growth.ts";

const MIB = 2 ** 20;
const samples = (usageAt: (round: number) => [number, number]) =>
  Array.from({ length: 20 }, (_, round) => usageAt(round)).map(([heap, sockets]) => ({
    heapBytes: heap * MIB,
    sockets,
  }));

describe("the soak's test for growth", () => {
  it("passes a warm-up, and a spike", () => {
    assertEquals(growthIn(samples((round) => round < 4 ? [10, 5] : round === 18 ? [90, 90] : [30, 40])), []);
  });

  it("fails a steady leak of either kind", () => {
    assertEquals(growthIn(samples((round) => [30, 40 + round])), ["sockets grew from 47 to 57"]);
    assertEquals(growthIn(samples((round) => [30 + round / 4, 40])).length, 1);
  });

  it("measures what is kept, and not garbage", async () => {
    const before = await measureUsage();
    const kept = [Array.from({ length: 500_000 }, (_, index) => ({ index }))];
    const listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
    const during = await measureUsage();
    listener.close();
    kept.pop();
    const after = await measureUsage();
    assert(during.heapBytes > Math.max(before.heapBytes, after.heapBytes) + 4 * MIB);
    assertEquals(during.sockets, after.sockets + 1);
  });
});
