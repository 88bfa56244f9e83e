import { assert, assertEquals } from "@std/assert";
import { it } from "@std/testing/bdd";
import { lastRevisionWhere } from "../../src/backends/revision_search.ts";

it("finds the last revision at which something holds, in few requests, also past 64 bits", async () => {
  const first = 2n ** 70n;
  for (const span of [0n, 1n, 2n, 7n, 100n]) {
    for (let last = first; last <= first + span; last++) {
      let requests = 0;
      const holds = (revision: string) => {
        requests++;
        assert(BigInt(revision) > first && BigInt(revision) <= first + span);
        return Promise.resolve(BigInt(revision) <= last);
      };
      assertEquals(await lastRevisionWhere(holds, String(first), String(first + span)), String(last));
      assert(requests <= 14, `${requests} requests`);
    }
  }
});
