import { it } from "@std/testing/bdd";
import { checkoutOf, describeWithRelease } from "../support/released.ts";
import { describeWithPostgres } from "../support/servers.ts";
import { assertAppliesTwice, runMiddleboxFaults } from "./short_schedule.ts";
import { postgresTarget } from "./targets/postgres.ts";
import { libraryIn } from "./targets/library.ts";

describeWithPostgres("a history on Postgres, through a middlebox", () => {
  it("shows no anomaly when requests are repeated, delayed, throttled, swallowed and refused", async () => {
    await using target = await postgresTarget(5, { via: "middlebox" });
    await runMiddleboxFaults(target, ["repeat", "refuse", "combine"], [
      "writes repeated",
      "writes served and then refused",
    ]);
  });

  describeWithRelease("4052982", "with the store of 4052982", () => {
    it("shows a write that was applied twice", async () => {
      await using target = await postgresTarget(5, {
        via: "middlebox",
        library: await libraryIn(checkoutOf("4052982")),
      });
      await assertAppliesTwice(target, "repeat");
    });
  });
});
