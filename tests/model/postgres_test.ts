import { afterAll, beforeAll } from "@std/testing/bdd";
import { type PostgresCluster, startPostgres } from "../../src/testing/mod.ts";
import { describeWithPostgres } from "../support/servers.ts";
import { itMatchesTheModel } from "./support.ts";

describeWithPostgres("the model against Postgres", () => {
  let postgres: PostgresCluster;
  let clients = 0;
  beforeAll(async () => void (postgres = await startPostgres({ replicas: 1 })));
  afterAll(() => postgres.stop());
  // One client prefers the replica, so that it can be behind the other's writes.
  itMatchesTheModel(() => clients++ % 2 ? postgres.url : postgres.primary.url, 20);
});
