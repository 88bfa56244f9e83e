import { assert, assertEquals, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { inspect } from "node:util";
import { InvalidError } from "../../../mod.ts";
import { PostgresBackend } from "../../../src/backends/postgres/mod.ts";
import { startPostgres } from "../../../src/testing/mod.ts";
import { describeWithPostgres } from "../../support/servers.ts";
import { works } from "./outcomes.ts";
import { as, sharedCluster } from "./support.ts";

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

describeWithPostgres("the settings of a Postgres connection", () => {
  const cluster = sharedCluster();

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
