// Run on Deno by secured_test.ts, and on Node against the built package, so it imports nothing of either.
import assert from "node:assert/strict";
import { createPrivateKey } from "node:crypto";
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { pipeline } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { inspect } from "node:util";

const SCOPES = { rootScope: "/planes", isScopeQuery: true };
const PASSWORD = "p@ss:w/rd?#&1";
const plane = (name) => `/planes/radius/${name}`;

/** Runs `body` on a new etcd, and closes all that it opened. */
async function withEtcd({ openStore, startEtcd, Etcd3 }, options, body) {
  const etcd = await startEtcd({ ...options, flags: ["--bcrypt-cost=4", ...options.flags ?? []] });
  const opened = [];
  const open = async (...args) => opened[opened.push(await openStore(...args)) - 1];
  const admin = (extra) => opened[opened.push(new Etcd3({ hosts: etcd.endpoints, ...extra })) - 1];
  try {
    await body({ etcd, open, admin });
  } finally {
    for (const one of opened) await one.close();
    await etcd.stop();
  }
}

/** Turns authentication on. The user "app" may write under `team/resource|` and `team/scope|`, and only read `team//`. */
async function enableAuth(admin) {
  await (await admin.user("root").create("root-password")).addRole(await admin.role("root").create());
  const role = await admin.role("team").create();
  await role.grant({ permission: "Read", range: admin.range({ prefix: "team/" }) });
  for (const prefix of ["team/resource|", "team/scope|"]) {
    await role.grant({ permission: "Readwrite", range: admin.range({ prefix }) });
  }
  await (await admin.user("app").create(PASSWORD)).addRole(role);
  await admin.auth.authEnable();
}

async function mainJob(store) {
  const { revision } = await store.query(SCOPES);
  const cache = store.cache(SCOPES);
  await store.create(plane("a"), { n: 1 }, { ttl: 600 });
  await store.update(plane("a"), ({ n }, meta) => ({ n: n + 1, expires: meta.ttl > 0 }));
  assert.deepEqual((await cache.get(plane("a"))).data, { n: 2, expires: true });
  assert.equal(await nextId(store.watch(SCOPES, { after: revision })), plane("a"));
  assert.equal((await store.status())[0].healthy, true);
  assert.equal((await store.deleteAll({ ...SCOPES, resourceType: "radius" })).count, 1);
}

async function nextId(watch) {
  while (true) {
    const { value } = await watch.next();
    if (value.type !== "bookmark") return value.entry.id;
  }
}

function refusedWithout(secret, code) {
  return (error) => {
    assert.equal(error.code, code, error.message);
    assert.ok(!inspect(error, { depth: 10, showHidden: true }).includes(secret), "the error shows the secret");
    return true;
  };
}

const asApp = (etcd, password = PASSWORD) =>
  `etcd://app:${encodeURIComponent(password)}@${etcd.endpoints}?prefix=team/`;

export const scenarios = {
  "a private CA, by option, by URL and with https:// endpoints": (tools) =>
    withEtcd(tools, { tls: true }, async ({ etcd, open }) => {
      const { ca, caPath } = etcd.certificates, [endpoint] = etcd.endpoints;
      await mainJob(await open(`etcds://${endpoint}`, { etcd: { tls: { ca } } }));
      await mainJob(await open(`etcd://https://${endpoint}?ca=${encodeURIComponent(caPath)}`));
      await assert.rejects((await open(`etcds://${endpoint}`)).get(plane("a")), {
        code: "unavailable",
        message: /certificate/i,
      });
    }),

  "a certificate for another address is refused": (tools) =>
    withEtcd(tools, { tls: true }, async ({ etcd, open }) => {
      const port = Number(etcd.endpoints[0].split(":")[1]);
      const relay = createServer((socket) => pipeline(socket, connect(port, "127.0.0.1"), socket, () => {}));
      await once(relay.listen(0, "127.0.0.2"), "listening");
      const store = await open(`etcds://127.0.0.2:${relay.address().port}`, {
        etcd: { tls: { ca: etcd.certificates.ca } },
      });
      await assert.rejects(store.find(plane("a")), { code: "unavailable", message: /does not match/ }).finally(() =>
        relay.close()
      );
    }),

  "client certificates": (tools) =>
    withEtcd(tools, { tls: { clientCertificates: true } }, async ({ etcd, open }) => {
      const { ca, cert, key } = etcd.certificates, url = `etcds://${etcd.endpoints}`;
      await mainJob(await open(url, { etcd: { tls: { ca, cert, key } } }));
      await assert.rejects((await open(url, { etcd: { tls: { ca } } })).save(plane("a"), {}), (error) => {
        // The server's alert comes after the handshake, and must not be taken for silence.
        assert.doesNotMatch(error.message, /timed out|in time/);
        return error.code === "unavailable";
      });
      const damaged = key.replace(/\n[^\n]{20}/, "\n");
      await assert.rejects(
        open(url, { etcd: { tls: { ca, cert, key: damaged } } }),
        refusedWithout(key.split("\n")[2], "invalid"),
      );
    }),

  "IPv6": (tools) => withEtcd(tools, { host: "::1" }, async ({ etcd, open }) => await mainJob(await open(etcd.url))),

  "a user whose role is limited to a prefix": (tools) =>
    withEtcd(tools, {}, async ({ etcd, open, admin }) => {
      await mainJob(await open(asApp(etcd))); // Authentication is not on yet.
      await enableAuth(admin());
      const store = await open(asApp(etcd));
      await mainJob(store);

      // One request carries all of these, and only the keyspace's are beyond the role.
      const root = await open(`etcd://root:root-password@${etcd.endpoints}?prefix=team/`);
      const { etag } = await root.keyspace("locked").save("a", 0);
      const locked = store.keyspace("locked");
      const outcomes = await Promise.allSettled([
        store.create(plane("b"), {}),
        locked.save("a", 1, { etag }),
        store.save(plane("c"), {}),
        locked.delete("a"),
      ]);
      assert.deepEqual(outcomes.map(({ reason }) => reason?.code), [undefined, "denied", undefined, "denied"]);
      await root.keyspace("locked").save("b", { old: true });
      await assert.rejects(locked.deleteAll({ filters: [{ field: "old", value: true }] }), { code: "denied" });
      assert.deepEqual((await locked.query({})).items.map(({ data }) => data), [0, { old: true }]);

      const outside = await open(asApp(etcd), { etcd: { prefix: "other/" } });
      await assert.rejects(outside.get(plane("a")), refusedWithout(PASSWORD, "denied"));
      await assert.rejects(outside.watch(SCOPES, { after: store.revision }).next(), { code: "denied" });
    }),

  "wrong credentials fail at once, with one login each": (tools) =>
    withEtcd(tools, {}, async ({ etcd, open, admin }) => {
      await enableAuth(admin());
      const store = await open(asApp(etcd, "not-the-password"));
      for (
        const call of [() => store.get(plane("a")), () => store.save(plane("a"), {}), () => store.watch(SCOPES).next()]
      ) {
        await assert.rejects(call, refusedWithout("not-the-password", "denied"));
      }
      const metrics = await (await fetch(`http://${etcd.endpoints[0]}/metrics`)).text();
      assert.match(metrics, /grpc_server_started_total\{grpc_method="Authenticate"[^}]*\} 3\n/);
      await assert.rejects((await open(etcd.url)).get(plane("a")), {
        code: "denied",
        message: /user name and password/,
      });
    }),

  "a token that expires in the middle of a watch": (tools) =>
    // A certificate's key pair serves to sign the tokens.
    withEtcd(tools, { tls: true }, async ({ etcd: { certificates: { certPath, keyPath, key } } }) => {
      const method = createPrivateKey(key).asymmetricKeyType === "ec" ? "ES256" : "RS256";
      const flags = [`--auth-token=jwt,pub-key=${certPath},priv-key=${keyPath},sign-method=${method},ttl=2s`];
      await withEtcd(tools, { flags }, async ({ etcd, open, admin }) => {
        await enableAuth(admin());
        const store = await open(asApp(etcd));
        const after = (await store.save(plane("first"), {})).revision;
        const old = store.watch(SCOPES, { after });
        await store.save(plane("before"), {});
        assert.equal(await nextId(old), plane("before"));

        await sleep(3100);
        const fresh = store.watch(SCOPES, { after: store.revision });
        await store.create(plane("expired"), {});
        assert.deepEqual([await nextId(old), await nextId(fresh)], [plane("expired"), plane("expired")]);

        // Any change to the users makes every token "old".
        await admin({ auth: { username: "root", password: "root-password" } }).user("another").create("password");
        await store.create(plane("outdated"), {});
        await etcd.members[0].restart();
        await store.create(plane("restarted"), {});
        assert.deepEqual([await nextId(old), await nextId(old)], [plane("outdated"), plane("restarted")]);
      });
    }),
};
