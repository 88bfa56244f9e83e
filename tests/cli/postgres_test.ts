import { assertEquals, assertMatch, assertStringIncludes } from "@std/assert";
import { it } from "@std/testing/bdd";
import { as, connect, sharedCluster } from "../backends/postgres/support.ts";
import { describeWithPostgres } from "../support/servers.ts";
import { app, GROUP, json, ratchet, workspace } from "./support.ts";

describeWithPostgres("the command on Postgres", () => {
  const cluster = sharedCluster({ replicas: 1 });

  it("prints SQL with which a role that cannot create tables works", async () => {
    await cluster.sql("CREATE ROLE app LOGIN PASSWORD 'secret'");
    const store = ["--store", as("app:secret", cluster.url("printed", cluster.postgres.members))];
    assertStringIncludes((await ratchet(["save", app(1), ...store], { stdin: "{}" })).stderr, "ratchet schema");
    await cluster.sql((await ratchet(["schema", "--role", "app", ...store])).stdout);
    await json(["save", app(1), ...store], { stdin: "{}" });
    await cluster.postgres.caughtUp();
    assertMatch((await ratchet(["status", ...store])).stdout, / primary +healthy\n.* replica +healthy/);
  });

  it("prints the SQL for the schema that the URL names", async () => {
    const { stdout } = await ratchet(["schema", "--store", "postgres:///shop?schema=team%2Da&user=app@server"]);
    assertStringIncludes(stdout, '"team-a"');
  });

  it("makes no schema in a read or a dry run", async () => {
    using work = workspace();
    await work.json(["save", app(1), "-d", "{}"]);
    const url = cluster.url("untouched", cluster.postgres.members);
    assertStringIncludes((await ratchet(["query", "--store", url])).stderr, 'no store in the schema "untouched"');
    assertEquals((await json(["copy", work.url, url, "--dry-run"]))[0].created, 1);
    assertEquals(await cluster.sql("SELECT FROM pg_namespace WHERE nspname = 'untouched'"), []);
  });

  it("copies Radius's own table, with every digit, and leaves it as it is", async () => {
    using work = workspace();
    const { url } = cluster.postgres;
    assertStringIncludes((await ratchet(["copy", url, work.url])).stderr, "no store");

    await using radius = await connect(cluster.postgres.primary.url);
    await radius.query(`CREATE TABLE resources (id text PRIMARY KEY, original_id text, resource_type text,
      root_scope text, routing_scope text, etag text, created_at timestamptz, resource_data jsonb)`);
    const ids = [GROUP, `${GROUP}2`, ...Array.from({ length: 450 }, (_, n) => app(`Web-${n}`))];
    await radius.query(
      `INSERT INTO resources (id, original_id, resource_data)
      SELECT lower(id) || '/', id, '{"big": 9007199254740993}' FROM unnest($1::text[]) id`,
      [ids],
    );
    assertEquals((await json(["copy", url, work.url, "--scope", GROUP]))[0].created, 451);
    const { stdout } = await work.ratchet(["get", app("web-7"), "--json"]);
    assertStringIncludes(stdout, `"id":"${app("Web-7")}","data":{"big":9007199254740993}`);
    assertEquals(await cluster.sql("SELECT FROM pg_namespace WHERE nspname = 'ratchet'"), []);

    assertEquals((await json(["copy", url, url]))[0].created, 452);
    assertStringIncludes((await ratchet(["copy", url, url])).stderr, "--radius");
    assertEquals((await json(["copy", url, url, "--radius"]))[0].identical, 452);
    assertEquals((await json(["copy", `${url}?schema=ratchet`, work.url]))[0].created, 1);

    await radius.query("INSERT INTO resources (id, original_id, resource_data) VALUES ('x', 'no id', '{}')");
    assertStringIncludes((await ratchet(["copy", url, work.url, "--radius"])).stderr, "--skip-corrupt");
  });
});
