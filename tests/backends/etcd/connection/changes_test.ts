import { assert, assertEquals } from "@std/assert";
import { it } from "@std/testing/bdd";
import { Etcd3 } from "etcd3";
import { openStore } from "../../../../mod.ts";
import { startEtcd } from "../../../../src/testing/mod.ts";
import { app, times } from "../../../support/apps.ts";
import { authority, leaf } from "../../../support/certificates.ts";
import { enableAuth } from "../../../support/etcd_auth.ts";
import { startMovable } from "../../../support/movable.ts";
import { describeWithEtcd } from "../../../support/servers.ts";
import { refusal, startGateway } from "../gateway.ts";
import { makeEveryCall, startFollowing } from "../support.ts";

describeWithEtcd("a store whose etcd changes while it runs", () => {
  it("goes on when a gRPC proxy is put in, and taken out again", async () => {
    await using etcd = await startEtcd();
    const proxy = await etcd.startGrpcProxy();
    await using address = await startMovable(etcd.endpoints[0]);
    await using store = await openStore(`etcd://${address.endpoint}`);
    const followers = [await startFollowing(store), await startFollowing(store)];
    for (const target of [proxy.endpoint, etcd.endpoints[0]]) {
      address.moveTo(target);
      for (const follower of followers) await follower.check();
      await makeEveryCall(store);
    }
  });

  it("forgets a gateway's limit on size once the gateway has gone", async () => {
    await using etcd = await startEtcd();
    await using gateway = await startGateway(etcd.endpoints[0]);
    gateway.onWrite = (forward, body) => body.length > 5000 ? refusal("HTTP 413") : forward();
    await using address = await startMovable(new URL(gateway.url).host);
    await using store = await openStore(`etcd://${address.endpoint}`);
    const countRequests = async () => {
      const saved = await Promise.all(times(64, (n) => store.save(app(n), { text: "x".repeat(1000) })));
      return new Set(saved.map(({ revision }) => revision)).size;
    };
    assert(await countRequests() >= 16);
    address.moveTo(etcd.endpoints[0]);
    await store.save(app("reconnects"), {});
    assert(await countRequests() < 16);
  });

  it("is never denied while an administrator adds other roles, which outdates each JWT token", async () => {
    const keyPath = Deno.makeTempFileSync();
    Deno.writeTextFileSync(keyPath, leaf(authority()).privateKey.export({ type: "sec1", format: "pem" }));
    const flags = ["--bcrypt-cost=4", `--auth-token=jwt,priv-key=${keyPath},sign-method=ES256`];
    await using etcd = await startEtcd({ flags }).finally(() => Deno.removeSync(keyPath));
    const { url, root } = await enableAuth(etcd, ["team/"]);
    await using store = await openStore<{ n: number }>(`${url}?prefix=team/`, { timeoutMs: 30_000 });
    const { revision: after } = await store.save(app("web"), { n: 0 });
    let updates = 0;
    const update = () => store.update(app("web"), ({ n }) => ({ n: n + 1 })).then(() => updates++);
    await update();
    const calls = [
      update,
      () => store.get(app("web")),
      () => store.save(app("leased"), { n: 0 }, { ttl: 600 }),
      async () => {
        for await (const _ of store.watch(app("web"), { after })) break;
      },
    ];

    const admin = new Etcd3({ hosts: etcd.endpoints[0] });
    let isChanging = true;
    const addRoles = async () => {
      for (let n = 0; n < 40; n++) {
        const { token } = await admin.auth.authenticate({ name: root.username, password: root.password });
        const request = {
          method: "POST",
          body: JSON.stringify({ name: `team-${n}` }),
          headers: { authorization: token },
        };
        const reply = await fetch(`http://${etcd.endpoints[0]}/v3/auth/role/add`, request);
        assertEquals(reply.status, 200, await reply.text());
      }
    };
    await Promise.all([
      addRoles().finally(() => isChanging = false),
      ...calls.map(async (call) => {
        while (isChanging) await call();
      }),
    ]).finally(() => admin.close());
    assertEquals((await store.get(app("web"))).data.n, updates);
  });
});
