import { assertEquals, assertRejects } from "@std/assert";
import { beforeAll, it } from "@std/testing/bdd";
import { DeniedError, InvalidError, openStore } from "../../../mod.ts";
import { PostgresBackend } from "../../../src/backends/postgres/mod.ts";
import type { PgBouncer } from "../../../src/testing/mod.ts";
import { app, times } from "../../support/apps.ts";
import { itConforms } from "../../support/conformance.ts";
import { describeWithPostgresAndPgBouncer } from "../../support/servers.ts";
import { as, sharedCluster } from "./support.ts";

describeWithPostgresAndPgBouncer("the Postgres backend through PgBouncer, without coalescing", () => {
  const cluster = sharedCluster({ tls: true });
  let bouncer: PgBouncer;
  beforeAll(async () => void (bouncer = await cluster.postgres.primary.startPgBouncer()));

  itConforms({
    open: () => new PostgresBackend({ url: bouncer.url, coalesce: false }),
    compact: (revision) => cluster.sql("SELECT ratchet.compact($1)", [revision]),
    backlog: 500,
  }, /^plain keys/);

  it("names a wrong password and a missing database", async () => {
    await using denied = await openStore(as("ratchet:wrong", bouncer.url));
    await assertRejects(() => denied.get(app(1)), DeniedError, "password");
    await using lost = await openStore(bouncer.url.replace("/ratchet?", "/nowhere?"));
    await assertRejects(() => lost.get(app(1)), InvalidError, "nowhere");
  });

  it("applies each write once while the server behind it restarts", async () => {
    await using store = await openStore(bouncer.url, { timeoutMs: 60_000 });
    let isRestarting = true;
    const counters = times(4, async (caller) => {
      let n = 0;
      for (; isRestarting; n++) await store.update(app(caller), ({ n }) => ({ n: n + 1 }), { initial: { n: 0 } });
      assertEquals((await store.get(app(caller))).data, { n });
    });
    const restart = cluster.postgres.primary.restart({ graceful: true }).finally(() => isRestarting = false);
    await Promise.all([restart, ...counters]);
  });
});
