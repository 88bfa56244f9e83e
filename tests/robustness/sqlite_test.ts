import { describe, it } from "@std/testing/bdd";
import { runEveryFault } from "./short_schedule.ts";
import { sqliteTarget } from "./targets/sqlite.ts";

describe("a history of several processes on one SQLite file", () => {
  it("shows no anomaly under any fault", async () => {
    await using target = await sqliteTarget(4);
    await runEveryFault(target, 4000, 4);
  });
});
