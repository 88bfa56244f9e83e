import { assert, assertEquals, assertRejects, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { inspect } from "node:util";
import { InvalidError, openStore } from "../../../mod.ts";
import { checkSettings } from "../../../src/backends/postgres/connection/settings.ts";
import { PostgresBackend } from "../../../src/backends/postgres/mod.ts";
import { startPostgres } from "../../../src/testing/mod.ts";
import { app } from "../../support/apps.ts";
import { describeWithPostgres } from "../../support/servers.ts";
import { isRefused, isTurnedAway, PASSWORD, scratchFolder, withVariables } from "./connection_support.ts";
import { works } from "./outcomes.ts";
import { as, newSchema, sharedCluster } from "./support.ts";

const BASE = `postgres://u:${PASSWORD}@h/d`;
const namesIn = (url: string) => new PostgresBackend({ url }).endpoints.map(({ name }) => name);
const settingsOf = (query: string) => checkSettings({ url: `${BASE}?${query}` });

describe("a Postgres URL", () => {
  it("names its hosts in order", () => {
    assertEquals(namesIn("postgresql://u:p%40@a:1,[::1]:2,b/db?port=3"), ["a:1", "[::1]:2", "b:3"]);
    for (const scheme of ["jdbc:postgresql", "postgresql+psycopg"]) {
      assertEquals(namesIn(`${scheme}://a/db`), ["a:5432"]);
    }
    assertEquals(namesIn("postgres:///db?host=a,b&port=1,2"), ["a:1", "b:2"]);
    assertEquals(namesIn("postgres://a:,a:5432/db"), ["a:5432"]);
    assertEquals(namesIn("postgres://a,a/db?hostaddr=127.0.0.1,::1"), ["127.0.0.1:5432", "[::1]:5432"]);
  });

  it("lets the query override its own parts, as Cloud SQL's URLs need", () => {
    assertEquals(namesIn("postgres://u:p@localhost:7/db?host=/cloudsql/a:b:c"), ["/cloudsql/a:b:c:7"]);
    assertEquals(namesIn("postgres://u:p@:7/db?host=/run"), ["/run:7"]);
    const { startup } = settingsOf("user=me@server&dbname=other&application_name=a&application_name=b").login;
    assertEquals(startup, { user: "me@server", database: "other", application_name: "b" });
  });

  it("shuffles its hosts with load_balance_hosts=random", () => {
    const orders = Array.from({ length: 300 }, () => namesIn("postgres://a,b,c/d?load_balance_hosts=random").join());
    assertEquals(new Set(orders).size, 6);
  });

  it("gives time limits the meaning that they have in libpq", () => {
    const times = (query: string) => [settingsOf(query).connectTimeoutMs, settingsOf(query).keepAliveMs];
    assertEquals(times(""), [10_000, 10_000]);
    assertEquals(times("connect_timeout=-1&keepalives_idle=3"), [0, 3000]);
    assertEquals(times("connectTimeout=4&keepalives=0&keepalives_idle=3"), [4000, undefined]);
  });

  it("is refused when malformed, and is never quoted", () => {
    for (const end of ["@h:0/d", "@h:1,/d", "@h/d%00", "@h/%zz", "/x@h/d", "#@h/d", "@h/d?sslmode", "@h/d?user=%00"]) {
      isRefused(`postgres://u:${PASSWORD}${end}`, "Its form is");
    }
    isRefused(`postgres://u:12?${PASSWORD}=x@h/d`, "malformed");
    isRefused(`${BASE}?hostaddr=${PASSWORD}`, "no IP address");
    isRefused(`${BASE}?hostaddr=127.0.0.1,::1`, "one hostaddr for each host");
    isRefused(`${BASE}?schema=a%22b`, "schema");
    isRefused(`${BASE}?sslrootcert=/no/${PASSWORD}`, "cannot be read");
    const options = [{ maxConnections: 0 }, { pollMs: "1" }, { historyBytes: -1 }, { password: 1 }];
    for (const option of [...options, { allowVersion1Certificate: "false" }, { allowVersion1Certificates: true }]) {
      assertThrows(() => new PostgresBackend({ url: "postgres://h/d", ...option }), InvalidError);
    }
  });

  it("is refused for a value that has no meaning", () => {
    const names = `sslmode ssl requiressl sslaccept sslnegotiation sslsni sslcertmode ssl_min_protocol_version
      ssl_max_protocol_version gssencmode channel_binding require_auth target_session_attrs load_balance_hosts
      connect_timeout keepalives keepalives_idle allow_version1_certificate`;
    for (const name of names.split(/\s+/)) isRefused(`${BASE}?${name}=${PASSWORD}`, name);
    isRefused(`${BASE}?require_auth=md5,!password`, "require_auth");
    isRefused(`${BASE}?ssl_min_protocol_version=TLSv1.3&ssl_max_protocol_version=TLSv1.2`, "above its maximum");
  });

  it("is refused for a slip in the name of a guard", () => {
    const slips = {
      sslmode: ["sslMode", "ssl_mode", "ssl-mode", "sslmod", "slsmode", "SSLMODE", "%20sslmode"],
      sslrootcert: ["sslrootcrt", "ssl-root-cert"],
      channel_binding: ["channelbinding", "chanel_binding"],
      require_auth: ["requires_auth"],
      schema: ["shema", "Schema"],
      dbname: ["db_name", "database"],
      password: ["pasword", "passwd"],
      user: ["username"],
      target_session_attrs: ["target_session_attr"],
    };
    for (const [meant, names] of Object.entries(slips)) {
      for (const name of names) isRefused(`${BASE}?${name}=${PASSWORD}`, `looks like ${meant}.`);
    }
    for (const pair of ["tls=true", "useSSL=true", "sslca=x", "rejectUnauthorized=true", "sslmode%3Dverify-full"]) {
      isRefused(`${BASE}?${pair}`, "unknown parameter");
    }
  });

  it("is refused if a wrong separator hides a guard", () => {
    for (const end of ["&", "?a=b?", "?a=b;", "?a=b&amp;", "?schema=s;", "?user=u?"]) {
      isRefused(`${BASE}${end}sslmode=verify-full`, "wrong separator before sslmode");
      isRefused(`${BASE}${end}password=${PASSWORD}`, "wrong separator before password");
    }
  });

  it("is refused for a protection that the store cannot give", () => {
    isRefused(`${BASE}?gssencmode=require`, "GSSAPI");
    isRefused(`${BASE}?host=/run&requirepeer=postgres`, "who owns a socket");
    isRefused(`${BASE}?sslmode=verify-full&sslcrl=root.crl`, "revocation");
    isRefused(`${BASE}?sslmode=verify-full&sslcrldir=crls`, "revocation");
    for (const pair of ["readOnly=true", "default_transaction_read_only=on", "role=reader"]) {
      isRefused(`${BASE}?${pair}`, "limit a session");
    }
    isRefused(`${BASE}?channel_binding=require&channel_binding=disable`, "twice");
    isRefused(`${BASE}?host=a&host=b`, "twice");
  });

  it("leaves no password in what a log would show of the backend", () => {
    const url = `${BASE}?sslpassword=${PASSWORD}&oauth_client_secret=${PASSWORD}`;
    assert(!inspect([new PostgresBackend({ url }), checkSettings({ url })], { depth: 9 }).includes(PASSWORD));
  });
});

describe("a Postgres service file", () => {
  const FILE = "# shops\n[other]\nhost=wrong\n\n[shop]\n  host=a\nport=1\nuser=u\nkrbsrvname=x\n[last]\nport=9\n";

  it("wins over the variables, and loses to the URL", () => {
    using folder = scratchFolder();
    using _ = withVariables({ PGSERVICEFILE: folder.write("services", FILE), PGPORT: "2", PGHOST: "b" });
    assertEquals(namesIn("postgres://?service=shop"), ["a:1"]);
    assertEquals(namesIn("postgres://c?service=shop"), ["c:1"]);
    assertEquals(namesIn("postgres://?service=shop&port=3"), ["a:3"]);
    isRefused(`postgres://?service=${PASSWORD}`, "names a service that is not in");
  });

  it("is looked for at home and then in PGSYSCONFDIR, and may come from Windows", () => {
    using folder = scratchFolder();
    folder.write(".pg_service.conf", `\ufeff${FILE.replaceAll("\n", "\r\n")}`);
    folder.write("pg_service.conf", "[shop]\nhost=wrong\n[system]\nhost=s");
    using _ = withVariables({ HOME: folder.path, PGSYSCONFDIR: folder.path });
    assertEquals(namesIn("postgres://?service=shop"), ["a:1"]);
    assertEquals(namesIn("postgres://?service=system"), ["s:5432"]);
  });

  it("is refused for a bad line, which is not quoted", () => {
    using folder = scratchFolder();
    for (const line of [PASSWORD, `password = ${PASSWORD}`, "service=other"]) {
      using _ = withVariables({ PGSERVICEFILE: folder.write("services", `[shop]\nhost=a\n${line}`) });
      isRefused("postgres://?service=shop", "line 3");
    }
  });

  it("is named by PGSERVICE only if nothing else names a host, and the same holds for PGHOSTADDR", () => {
    using folder = scratchFolder();
    using _ = withVariables({ PGSERVICEFILE: folder.write("services", FILE), PGSERVICE: "shop", PGHOSTADDR: "::1" });
    assertEquals(namesIn("postgres://"), ["a:1"]);
    assertEquals(namesIn("postgres://c"), ["c:5432"]);
    assertEquals(namesIn("postgres://?service=last"), ["[::1]:9"]);
  });
});

describeWithPostgres("the settings of a Postgres connection", () => {
  const cluster = sharedCluster({ replicas: 1 });

  it("takes the password from a function, and the rest from the PG* variables", async () => {
    const { password, hostname, port } = new URL(cluster.url());
    await works(as("ratchet", cluster.url()), { postgres: { password: () => Promise.resolve(password) } });
    using _ = withVariables({ PGHOST: hostname, PGPORT: port, USER: "ratchet", PGPASSWORD: password });
    await works("postgres://");
  });

  const harmless = {
    libpq: `client_encoding=LATIN1&keepalives=1&keepalives_idle=5&keepalives_interval=5&keepalives_count=3
      &tcp_user_timeout=1&sslcompression=1&sslcertmode=allow&sslcrl=none&sslcrldir=none&sslpassword=x&sslsni=1
      &sslkeylogfile=none&requirepeer=nobody&requiressl=0&min_protocol_version=3.0&max_protocol_version=latest
      &ssl_min_protocol_version=TLSv1&gssencmode=prefer&krbsrvname=x&gsslib=gssapi&gssdelegation=1&replication=database
      &target_session_attrs=read-write&load_balance_hosts=disable&scram_client_key=x&scram_server_key=x&oauth_issuer=x
      &oauth_client_id=x&oauth_client_secret=x&oauth_scope=x&passfile=none&channel_binding=prefer`,
    Prisma: `pgbouncer=true&connection_limit=1&pool_timeout=0&socket_timeout=1&statement_cache_size=0
      &max_connection_lifetime=1&max_idle_connection_lifetime=1&sslaccept=accept_invalid_certs`,
    "npm:pg": "uselibpqcompat=true&ssl=false&statement_timeout=1&query_timeout=1&lock_timeout=1&binary=true&max=1",
    JDBC: `ApplicationName=a&currentSchema=public&prepareThreshold=0&targetServerType=primary&loadBalanceHosts=true
      &tcpKeepAlive=true&socketTimeout=1&loginTimeout=1&readOnly=false&reWriteBatchedInserts=true&gssEncMode=disable
      &sslfactory=org.postgresql.ssl.NonValidatingFactory`,
    "pgx, Rails and Doctrine":
      `pool_max_conns=1&default_query_exec_mode=exec&search_path=a&timezone=UTC&pool=5&timeout=1
      &encoding=unicode&prepared_statements=false&serverVersion=16&charset=utf8`,
    "Supabase and others": "supa=base-pooler.x&workaround=supabase-pooler.vercel&&flag&__proto__=x&constructor=x&",
  };
  for (const [source, query] of Object.entries(harmless)) {
    it(`takes the parameters of ${source}`, async () => {
      await using store = await openStore(`${cluster.url()}&${query.replace(/\s/g, "")}`);
      await store.save(app(1), { text: "é 😀" });
      assertEquals((await store.get(app(1))).data, { text: "é 😀" });
    });
  }

  it("gives the session its name and options", async () => {
    const options = encodeURIComponent("-c default_transaction_read_only=on");
    const schema = newSchema();
    await works(cluster.url(schema));
    await using store = await openStore(`${cluster.url(schema)}&fallback_application_name=spare&options=${options}`);
    await store.get(app(1));
    assert((await cluster.sql("SELECT FROM pg_stat_activity WHERE application_name = 'spare'")).length > 0);
    await assertRejects(() => store.save(app(2), {}, { signal: AbortSignal.timeout(2000) }));
    assertEquals(await store.find(app(2)), undefined);
  });

  it("keeps off the primary if target_session_attrs rules it out", async () => {
    const { primary, replicas } = cluster.postgres;
    const schema = newSchema();
    await works(`${cluster.url(schema, [...replicas, primary])}&target_session_attrs=primary`);
    await cluster.postgres.caughtUp();
    for (const target of ["standby", "read-only"]) {
      await isTurnedAway(`${cluster.url(schema)}&target_session_attrs=${target}`, "ruled out");
      const url = `${cluster.url(schema, [primary, ...replicas])}&target_session_attrs=${target}`;
      await using store = await openStore(url, { consistency: "serializable" });
      assertEquals((await store.get(app(1))).data, {});
    }
  });
});

describeWithPostgres("connecting to Postgres over a Unix socket", () => {
  it("takes its folder as the host, and needs no TLS there", async () => {
    using folder = scratchFolder();
    Deno.chmodSync(folder.path, 0o777);
    await using postgres = await startPostgres({ settings: { unix_socket_directories: folder.path } });
    await works(postgres.url.replace("127.0.0.1", encodeURIComponent(folder.path)));
    await works(`${postgres.url}?host=${folder.path}&sslmode=verify-full&gssencmode=require`);
  });
});
