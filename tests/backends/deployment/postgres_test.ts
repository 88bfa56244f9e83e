import { afterAll, beforeAll } from "@std/testing/bdd";
import { openStore } from "../../../mod.ts";
import { type PostgresCluster, startPostgres } from "../../../src/testing/mod.ts";
import { describeWithPostgres } from "../../support/servers.ts";
import { type Deployment, deploymentTests } from "./scenarios.ts";

describeWithPostgres("a deployment on Postgres", () => {
  let postgres: PostgresCluster;
  let deployment: Deployment;
  beforeAll(async () => {
    postgres = await startPostgres();
    const { query, endpoint } = postgres.primary;
    const setPassword = (password: string) => query(`ALTER ROLE app PASSWORD '${password}'`);
    await using owner = await openStore(postgres.url);
    await owner.keyspace("docs").save("makes the schema", {});
    await query("CREATE ROLE app LOGIN PASSWORD 'first' IN ROLE ratchet");
    deployment = {
      endpoint,
      open: (endpoints, options) => openStore(`postgres://app:first@${endpoints}/ratchet`, options),
      openAsAdmin: () => openStore(postgres.url),
      deny: () => setPassword("another").then(() => () => setPassword("first")),
      burst: 20_000,
    };
  });
  afterAll(() => postgres?.stop());
  deploymentTests(() => deployment);
});
