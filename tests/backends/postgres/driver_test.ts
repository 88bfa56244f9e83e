import { assert, assertEquals, assertRejects } from "@std/assert";
import { it } from "@std/testing/bdd";
import pg from "pg";
import { DeniedError, openStore } from "../../../mod.ts";
import { dial } from "../../../src/backends/postgres/connection/dial.ts";
import { checkSettings } from "../../../src/backends/postgres/connection/settings.ts";
import { app, APPS, nextChanges } from "../../support/apps.ts";
import { describeWithPostgres } from "../../support/servers.ts";
import { withVariables } from "./connection_support.ts";
import { as, sharedCluster } from "./support.ts";

/** Every default that a client of npm:pg reads. */
const DEFAULTS = {
  host: "/nowhere",
  port: 1,
  user: "nobody",
  database: "nowhere",
  binary: true,
  rows: 1,
  ssl: true,
  sslnegotiation: "direct",
  replication: "database",
  client_encoding: "latin1",
  options: "-c default_transaction_read_only=on",
  application_name: "theirs",
  fallback_application_name: "theirs",
  statement_timeout: 1,
  lock_timeout: 1,
  idle_in_transaction_session_timeout: 1,
  query_timeout: 1,
  parseInputDatesAsUTC: true,
};

/** Sets npm:pg up as an application might for its own queries. */
function withGlobals(defaults: object): Disposable {
  const before = Object.keys(defaults).map((name) => [name, pg.defaults[name]]);
  const parsers = Object.values(pg.types.builtins).map((oid) => [oid, pg.types.getTypeParser(oid)]);
  const variables = withVariables({ PGBINARY: "1", PGREPLICATION: "true" });
  Object.assign(pg.defaults, defaults);
  for (const [oid] of parsers) pg.types.setTypeParser(oid, () => "theirs");
  return {
    [Symbol.dispose]() {
      Object.assign(pg.defaults, Object.fromEntries(before));
      for (const [oid, parser] of parsers) pg.types.setTypeParser(oid, parser);
      variables[Symbol.dispose]();
    },
  };
}

describeWithPostgres("a store beside an application that has set up npm:pg", () => {
  const cluster = sharedCluster();

  it("reads, writes and watches as usual", async () => {
    using _ = withGlobals(DEFAULTS);
    await using store = await openStore(cluster.url().replace("/ratchet?", "?"));
    const first = await store.save(app(1), { text: "é" });
    const changes = nextChanges(store.watch(APPS, { after: first.revision }), 1);
    await store.save(app(2), {});
    assertEquals(await store.get(app(1)), first);
    assertEquals(await store.count(APPS), 2);
    assertEquals((await changes).length, 1);
  });

  it("has sessions without its settings and time limits", async () => {
    using _ = withGlobals(DEFAULTS);
    const settings = checkSettings({ url: cluster.url() });
    const client = await dial(settings.addresses[0], settings, new AbortController().signal);
    await using _client = { [Symbol.asyncDispose]: () => client.end() };
    const sql = "SELECT name, setting FROM pg_settings, pg_sleep($1) WHERE source = 'client' ORDER BY name";
    assertEquals((await client.query(sql, [0.05])).rows, [
      { name: "application_name", setting: "ratchet" },
      { name: "client_encoding", setting: "UTF8" },
    ]);
  });

  it("does not log in with its password", async () => {
    using _ = withGlobals({ password: new URL(cluster.url()).password });
    await using store = await openStore(as("ratchet", cluster.url()));
    await assertRejects(() => store.get(app(1)), DeniedError, "asks for a password");
  });

  it("leaves its settings as they are", async () => {
    using _ = withGlobals(DEFAULTS);
    await using store = await openStore(cluster.url());
    await store.save(app(1), {});
    for (const [name, value] of Object.entries(DEFAULTS)) assertEquals(pg.defaults[name], value);
    assertEquals(pg.types.getTypeParser(pg.types.builtins.INT8)("1"), "theirs");
  });

  it("keeps to the JavaScript driver under NODE_PG_FORCE_NATIVE", async () => {
    const script = `import { openStore } from "${import.meta.resolve("../../../mod.ts")}";
      await using store = await openStore(Deno.args[0]);
      await store.save("${app(1)}", {});`;
    const config = new URL("../../../deno.json", import.meta.url).pathname;
    const args = ["eval", "--config", config, script, cluster.url()];
    const { success, stderr } = await new Deno.Command(Deno.execPath(), { args, env: { NODE_PG_FORCE_NATIVE: "1" } })
      .output();
    assert(success, new TextDecoder().decode(stderr));
  });
});
