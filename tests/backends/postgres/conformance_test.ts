import { afterAll, beforeAll } from "@std/testing/bdd";
import { PostgresBackend } from "../../../src/backends/postgres/mod.ts";
import { type PostgresCluster, startPostgres } from "../../../src/testing/mod.ts";
import { itWinsCascadeRaces } from "../../support/cascades.ts";
import { itConforms } from "../../support/conformance.ts";
import { describeWithPostgres } from "../../support/servers.ts";

describeWithPostgres("conformance of the Postgres backend, on a primary with a replica", () => {
  let postgres: PostgresCluster;
  beforeAll(async () => void (postgres = await startPostgres({ replicas: 1 })));
  afterAll(() => postgres.stop());

  itWinsCascadeRaces(() => new PostgresBackend({ url: postgres.urlOf([postgres.primary.endpoint]) }));
  itConforms({
    open: () => new PostgresBackend({ url: postgres.url }),
    async compact(revision) {
      await postgres.primary.query("SELECT ratchet.compact($1)", [revision]);
      await postgres.caughtUp();
    },
  });
});
