import { assert, assertEquals, assertRejects } from "@std/assert";
import { afterAll, beforeAll, it } from "@std/testing/bdd";
import pg from "pg";
import { type PostgresCluster, type PostgresMember, startPostgres } from "../../../src/testing/mod.ts";
import { describeWithPostgresAndPgBouncer } from "../../support/servers.ts";

describeWithPostgresAndPgBouncer("startPostgres", () => {
  let postgres: PostgresCluster;
  beforeAll(async () => {
    postgres = await startPostgres({ replicas: 2 });
    await postgres.primary.query("CREATE TABLE numbers (n int)");
  });
  afterAll(() => postgres.stop());

  const add = () => postgres.primary.query("INSERT INTO numbers VALUES (1)");
  const countOn = async (member: PostgresMember) => (await member.query("SELECT FROM numbers")).length;

  it("gives an ordinary role, directly and through PgBouncer", async () => {
    for (const { url } of [postgres.primary, await postgres.primary.startPgBouncer()]) {
      const client = new pg.Client(url);
      await client.connect();
      const { rows } = await client.query("SELECT rolsuper FROM pg_roles WHERE rolname = current_user");
      await client.end();
      assertEquals(rows, [{ rolsuper: false }]);
    }
  });

  it("pauses and resumes a replica", async () => {
    const [paused, other] = postgres.replicas;
    await postgres.caughtUp();
    await paused.pauseReplay();
    await add();
    await postgres.caughtUp([other]);
    assertEquals([await countOn(paused), await countOn(other)], [0, 1]);
    await paused.resumeReplay();
    await postgres.caughtUp();
    assertEquals(await countOn(paused), 1);
  });

  it("freezes the sessions that are open, and restarts with the data", async () => {
    const { primary } = postgres;
    const client = new pg.Client(primary.url);
    await client.connect();
    await primary.freeze();
    const answer = client.query("SELECT").then(() => "answered");
    assertEquals(await Promise.race([answer, new Promise((resolve) => setTimeout(resolve, 200, "silent"))]), "silent");
    await primary.thaw();
    await answer;
    await client.end();
    for (const graceful of [true, false]) {
      await primary.restart({ graceful });
      assertEquals(await countOn(primary), 1);
    }
  });

  it("promotes a replica, which loses what it was cut off from, and takes the old primary back", async () => {
    const { primary: old, replicas: [next, other] } = postgres;
    await Promise.all([next.cutOff(), other.cutOff()]);
    await add();
    await old.kill();
    await assertRejects(() => countOn(old));
    await next.promote();
    assert(postgres.primary === next);
    assertEquals(await countOn(next), 1);
    await old.rejoin();
    await add();
    await postgres.caughtUp();
    assertEquals(await Promise.all(postgres.members.map(countOn)), [2, 2, 2]);
  });

  it("rebuilds a replica that was ahead of the one that it promotes", async () => {
    const { primary: old, replicas: [next, ahead] } = postgres;
    const count = await countOn(next);
    await next.cutOff();
    await add();
    await postgres.caughtUp([ahead]);
    await old.kill();
    await next.promote();
    await postgres.caughtUp([ahead]);
    assertEquals(await countOn(ahead), count);
  });
});
