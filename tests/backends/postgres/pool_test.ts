import { assert, assertEquals, assertRejects } from "@std/assert";
import { it } from "@std/testing/bdd";
import { ClusterError, openStore, StoreError } from "../../../mod.ts";
import { startProxy } from "../../../src/testing/mod.ts";
import { dial, listen } from "../../../src/testing/servers/ports.ts";
import { app, APPS, eventually, nextChanges, sleep, times } from "../../support/apps.ts";
import { describeWithPostgresAndPgBouncer } from "../../support/servers.ts";
import { startSlowLink } from "../deployment/slow_link.ts";
import { connect, newSchema, sessionsOf, sharedCluster } from "./support.ts";

const PATIENT = { timeoutMs: 60_000 };

describeWithPostgresAndPgBouncer("the connections of a Postgres store", () => {
  const cluster = sharedCluster();
  const target = () => cluster.postgres.primary.endpoint;

  /** A store whose pool has twelve idle connections. */
  async function withManyConnections(front, options = {}) {
    const store = await openStore(cluster.url(newSchema(), [front]), {
      ...options,
      coalesce: false,
      postgres: { maxConnections: 24 },
    });
    await eventually(async () => {
      await Promise.allSettled(times(50, (n) => store.save(app(n), {})));
      return front.open >= 12;
    });
    return store;
  }

  for (const route of ["directly", "through PgBouncer"]) {
    it(`leave no session waiting for a lock once their calls have given up, ${route}`, async () => {
      const name = newSchema();
      const { primary } = cluster.postgres;
      const host = route === "directly" ? primary : await primary.startPgBouncer();
      // With a limit of its own, a session would stop waiting without being told to.
      await cluster.sql(
        "ALTER ROLE ratchet SET lock_timeout = '1h'; ALTER ROLE ratchet SET client_connection_check_interval = '1h'",
      );
      await using _ = { [Symbol.asyncDispose]: () => cluster.sql("ALTER ROLE ratchet RESET ALL") };
      await using store = await openStore(`${cluster.url(name, [host])}&application_name=${name}`, { timeoutMs: 1000 });
      await eventually(() => store.save(app(1), {}).catch(() => {}));
      await using admin = await connect(cluster.postgres.url);
      await admin.query(`BEGIN; LOCK ${name}.log`);

      const blocked = async () => (await sessionsOf(primary, name)).filter(({ state }) => state === "active").length;
      const calls = times(10, (n) => sleep(150 * n).then(() => assertRejects(() => store.get(app(1)), ClusterError)));
      await eventually(blocked);
      await Promise.all(calls);
      await eventually(async () => await blocked() === 0);
    });
  }

  it("cost one call, and not one each, when a NAT has silently forgotten them all", async () => {
    await using nat = await startProxy(target());
    await using store = await withManyConnections(nat, { ...PATIENT, hedge: false });
    nat.dropOpenConnections();
    await assertRejects(() => store.get(app(1), { signal: AbortSignal.timeout(150) }));
    const { connections } = nat;
    await store.get(app(1));
    assertEquals([nat.connections > connections, store.counters.retries], [true, 0]);
  });

  it("cost one attempt when a NAT resets each of them at its next packet", async () => {
    const pairs = new Set<{ isForgotten: boolean }>();
    const listener = await listen("127.0.0.1", (client) => {
      const server = dial(target()).on("error", () => {});
      const pair = { isForgotten: false };
      pairs.add(pair);
      server.pipe(client);
      client.on("error", () => {}).on("data", (bytes) => pair.isForgotten ? client.destroy() : server.write(bytes));
      client.on("close", () => pairs.delete(pair) && server.destroy());
    });
    await using _ = { [Symbol.asyncDispose]: listener.close };
    const nat = {
      endpoint: listener.endpoint,
      get open() {
        return pairs.size;
      },
    };
    await using store = await withManyConnections(nat, PATIENT);
    const { retries } = store.counters;
    for (const pair of pairs) pair.isForgotten = true;
    await store.get(app(1));
    assertEquals(store.counters.retries - retries, 1);
  });

  it("free the place of a write on a dead connection", async () => {
    await using nat = await startProxy(target());
    await using store = await openStore(cluster.url(newSchema(), [nat]), {
      ...PATIENT,
      postgres: { maxConnections: 1 },
    });
    await store.save(app(1), {});
    nat.dropOpenConnections();
    await assertRejects(() => store.save(app(2), {}, { signal: AbortSignal.timeout(200) }));
    assertEquals(await store.find(app(2)), undefined);
  });

  it("do not wait for logins that are never answered, whatever connect_timeout says", async () => {
    const held = [];
    let isAnswering = false;
    const listener = await listen("127.0.0.1", (client) => {
      held.push(client.on("error", () => {}));
      if (isAnswering) held.push(client.pipe(dial(target()).on("error", () => {})));
      if (isAnswering) held.at(-1).pipe(client);
    });
    await using _ = { [Symbol.asyncDispose]: () => (held.forEach((socket) => socket.destroy()), listener.close()) };
    const url = `${cluster.url(newSchema(), [listener])}&connect_timeout=0`;
    await using store = await openStore(url, { timeoutMs: 20_000, postgres: { maxConnections: 2 } });
    const saving = store.save(app(1), {});
    await eventually(() => held.length >= 2);
    isAnswering = true;
    await saving;
  });

  it("carry a watch's large batch over a slow link once", async () => {
    const schema = newSchema();
    await using link = await startSlowLink(target(), 2);
    await using writer = await openStore(cluster.url(schema));
    await using store = await openStore(cluster.url(schema, [link]), PATIENT);
    const { revision } = await writer.save(app(1), {});
    const saved = await writer.save(app(2), { text: "x".repeat(600_000) });
    assertEquals((await nextChanges(store.watch(APPS, { after: revision }), 1))[0].entry, saved);
    assert(link.down.carried < 900_000, `${link.down.carried} bytes came down`);
  });

  it("queue a burst of calls that share no statement", async () => {
    const options = { ...PATIENT, attemptTimeoutMs: 300, coalesce: false };
    await using store = await openStore(cluster.url(), options);
    await store.save(app("first"), {});
    await Promise.all(times(3000, (n) => store.create(app(n), {})));
    assert(store.counters.retries < 300, `${store.counters.retries} retries`);
  });

  it("name the server's reason for a lasting refusal", async () => {
    const schema = newSchema();
    await using store = await openStore(cluster.url(schema));
    await store.save(app(1), {});
    await cluster.sql(`ALTER TABLE ${schema}.log ADD CONSTRAINT telltale CHECK (false) NOT VALID`);
    await assertRejects(() => store.save(app(1), {}), StoreError, '"telltale" (SQLSTATE 23514)');
  });

  it("outlive an error whose severity is translated", async () => {
    let connections = 0;
    const listener = await listen("127.0.0.1", (client) => {
      const server = dial(target()).on("error", () => {});
      const translate = (bytes) => client.write(bytes.toString("latin1").replace("SERROR\0", "SVIRHE\0"), "latin1");
      connections++;
      client.on("error", () => {}).on("close", () => server.destroy()).pipe(server).on("data", translate);
    });
    await using _ = { [Symbol.asyncDispose]: listener.close };
    const schema = newSchema();
    await using store = await openStore(cluster.url(schema, [listener]), { postgres: { maxConnections: 1 } });
    await store.save(app(1), {});
    await cluster.sql(`REVOKE SELECT ON ${schema}.log FROM ratchet`);
    const before = connections;
    const { cause } = await assertRejects(() => store.get(app(1)), StoreError, "permission denied");
    await store.status();
    assertEquals([cause.severity, connections], ["VIRHE", before]);
  });
});
