import { assert, assertEquals, assertRejects, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { randomBytes } from "node:crypto";
import { inspect } from "node:util";
import { ClusterError, DeniedError, InvalidError, NoSpaceError, openStore } from "../../../mod.ts";
import { PostgresBackend } from "../../../src/backends/postgres/mod.ts";
import { startPostgres } from "../../../src/testing/mod.ts";
import { app, APPS, nextChanges, times } from "../../support/apps.ts";
import { describeWithPostgres } from "../../support/servers.ts";
import { as, connect, newSchema, sharedCluster } from "./support.ts";

async function failsWith(url: string, type, words: string) {
  await using store = await openStore(url);
  for (const call of [() => store.get(app(1)), () => store.save(app(1), {})]) {
    const error = await assertRejects(call, type, words);
    assert(!inspect(error, { depth: 9 }).includes(/:([^:]*)@/.exec(url)?.[1] ?? "\0"));
  }
}

async function works(url: string, options = {}) {
  await using store = await openStore(url, options);
  assertEquals(await store.save(app(1), {}), await store.get(app(1)));
}

describe("a Postgres URL", () => {
  it("names its hosts in order", () => {
    const namesIn = (url: string) => new PostgresBackend({ url }).endpoints.map(({ name }) => name);
    assertEquals(namesIn("postgresql://u:p%40@a:1,[::1]:2,b/db?port=3"), ["a:1", "[::1]:2", "b:3"]);
    assertEquals(namesIn("postgres:///db?host=a,b&port=1,2"), ["a:1", "b:2"]);
  });

  it("is refused when malformed, and is never quoted", () => {
    const ends = [
      "@h:0/d",
      "@h:1,/d",
      "@h/d?sslmode=maybe",
      "@h/d?nope=1",
      "@h/d?user=x",
      "@h/d%00",
      "@h/%zz",
      "/x@h/d",
    ];
    for (const end of [...ends, "#@h/d", "@h/d?sslrootcert=/no/hunter2", "@h/d?schema=a%22b"]) {
      const error = assertThrows(() => new PostgresBackend({ url: `postgres://u:hunter2${end}` }), InvalidError);
      assert(!inspect(error).includes("hunter2"), end);
    }
    for (const option of [{ maxConnections: 0 }, { pollMs: "1" }, { historyBytes: -1 }, { password: 1 }]) {
      assertThrows(() => new PostgresBackend({ url: "postgres://h/d", ...option }), InvalidError);
    }
  });
});

describeWithPostgres("connecting to Postgres", () => {
  const cluster = sharedCluster();

  it("names a wrong or missing password, and a missing database", async () => {
    await failsWith(as("ratchet:hunter2", cluster.url()), DeniedError, "password");
    await using store = await openStore(as("ratchet", cluster.url()), { postgres: { password: () => "" } });
    await assertRejects(() => store.get(app(1)), DeniedError, "password");
    await failsWith(cluster.url().replace("/ratchet?", "/nowhere?"), InvalidError, '"nowhere" does not exist');
  });

  it("takes the password from a function, and the rest from the PG* variables", async () => {
    const { password, hostname, port } = new URL(cluster.url());
    await works(as("ratchet", cluster.url()), { postgres: { password: () => Promise.resolve(password) } });
    const variables = {
      PGHOST: hostname,
      PGPORT: port,
      PGUSER: "ratchet",
      PGPASSWORD: password,
      PGDATABASE: "ratchet",
    };
    for (const [name, value] of Object.entries(variables)) Deno.env.set(name, value);
    await works("postgres://").finally(() => Object.keys(variables).forEach((name) => Deno.env.delete(name)));
  });

  it("does not do without TLS when it is required", () =>
    failsWith(`${cluster.url()}&sslmode=require`, ClusterError, "SSL"));

  it("names a missing privilege, and reads with what is left", async () => {
    const schema = newSchema();
    await works(cluster.url(schema));
    await cluster.sql("CREATE ROLE reader LOGIN PASSWORD 'hunter2'");
    const url = as("reader:hunter2", cluster.url(schema));
    await failsWith(url, DeniedError, `permission denied for schema ${schema}`);
    await cluster.sql(
      `GRANT USAGE ON SCHEMA ${schema} TO reader; GRANT SELECT ON ALL TABLES IN SCHEMA ${schema} TO reader`,
    );
    await using store = await openStore(url);
    await assertRejects(() => store.delete(app(1)), DeniedError, "permission denied for table");
    assertEquals(await store.count(APPS), 1);
  });

  it("names too many connections, and makes do with one", async () => {
    await cluster.sql("CREATE ROLE limited LOGIN PASSWORD 'hunter2' CONNECTION LIMIT 1 IN ROLE ratchet");
    const url = as("limited:hunter2", cluster.url());
    {
      await using _ = await connect(url);
      await failsWith(url, ClusterError, "too many connections");
    }
    await using store = await openStore(url, { coalesce: false });
    await Promise.all(times(100, (n) => store.create(app(n), {}).then(({ id }) => store.get(id))));
    assertEquals(await store.count(APPS), 100);
  });

  it("holds few connections, however many calls and watches there are", async () => {
    await using store = await openStore(`${cluster.url()}&application_name=busy`);
    const { revision } = await store.save(app("first"), {});
    const watches = times(200, (n) => nextChanges(store.watch(app(n), { after: revision }), 1));
    await Promise.all([...watches, ...times(200, (n) => store.save(app(n), {}).then(() => store.count(APPS)))]);
    const { length } = await cluster.sql("SELECT FROM pg_stat_activity WHERE application_name = 'busy'");
    assert(length <= 8, `${length} connections`);
  });

  it("names a full disk, and loses nothing", { ignore: Deno.build.os !== "linux" }, async () => {
    const schema = newSchema(), { primary } = cluster.postgres;
    await using store = await openStore(cluster.url(schema));
    const kept = await store.save(app(1), {});
    // The file for large values is still empty. In its place goes the device that is always full.
    const [{ file }] = await cluster.sql(
      `SELECT current_setting('data_directory') || '/' || pg_relation_filepath(reltoastrelid) AS file
      FROM pg_class WHERE oid = $1::regclass`,
      [`${schema}.log`],
    );
    await primary.terminate();
    Deno.renameSync(file, `${file}.real`);
    Deno.symlinkSync("/dev/full", file);
    await primary.restart();
    const large = { text: randomBytes(20_000).toString("hex") };
    await assertRejects(() => store.save(app(1), large), NoSpaceError, "No space left on device");
    assertEquals(await store.get(app(1)), kept);

    await primary.kill();
    Deno.renameSync(`${file}.real`, file);
    await primary.restart();
    assertEquals(await store.get(app(1)), kept);
    assertEquals(await store.save(app(1), large), await store.get(app(1)));
  });
});

describeWithPostgres("connecting to Postgres over a Unix socket", () => {
  it("takes its folder as the host", async () => {
    const folder = Deno.makeTempDirSync();
    using _ = { [Symbol.dispose]: () => Deno.removeSync(folder, { recursive: true }) };
    Deno.chmodSync(folder, 0o777);
    await using postgres = await startPostgres({ settings: { unix_socket_directories: folder } });
    await works(postgres.url.replace("127.0.0.1", encodeURIComponent(folder)));
  });
});

describeWithPostgres("connecting to Postgres over TLS", () => {
  const cluster = sharedCluster({ tls: { clientCertificates: true } });
  const urlWith = (parameters: Record<string, string>) =>
    cluster.postgres.urlOf([cluster.postgres.primary.endpoint], parameters);

  for (const sslmode of ["verify-full", "verify-ca", "require"]) {
    it(`works with ${sslmode}, and refuses a server that another CA signed`, async () => {
      await works(urlWith({ sslmode }));
      await failsWith(urlWith({ sslmode, sslrootcert: "system" }), ClusterError, "certificate");
    });
  }

  it("uses TLS unasked", () => works(urlWith({ sslmode: "", sslrootcert: "" })));

  it("names what the server demands", async () => {
    await failsWith(urlWith({ sslmode: "disable" }), DeniedError, "no encryption");
    await failsWith(urlWith({ sslcert: "", sslkey: "" }), DeniedError, "client certificate");
  });
});
