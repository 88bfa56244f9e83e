import { it } from "@std/testing/bdd";
import { describeWithPostgres } from "../support/servers.ts";
import { runEveryFault } from "./short_schedule.ts";
import { postgresTarget } from "./targets/postgres.ts";

describeWithPostgres("a history on a Postgres primary and two replicas", () => {
  it("shows no anomaly under any fault", async () => {
    await using target = await postgresTarget(5);
    await runEveryFault(target, 5000, 8);
  });
});
