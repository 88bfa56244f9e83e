import { assert, assertEquals, assertRejects } from "@std/assert";
import { afterAll, beforeAll, describe, it } from "@std/testing/bdd";
import { once } from "node:events";
import { EtcdAuthenticationFailedError, EtcdInvalidAuthTokenError } from "etcd3";
import { outlastDenials } from "../../../ordering/etcd3/elections.ts";
import { startProxy } from "../../../src/testing/mod.ts";
import { eventually, sleep } from "../../support/apps.ts";
import { authority, leaf } from "../../support/certificates.ts";
import { enableAuth } from "../../support/etcd_auth.ts";
import { describeWithEtcd } from "../../support/servers.ts";
import { recordingOptions, useCluster, watchValues } from "./support.ts";

describeWithEtcd("the drop-in with JWT tokens", () => {
  const flags = ["--bcrypt-cost=4"];
  let keyPath: string;
  beforeAll(() => {
    keyPath = Deno.makeTempFileSync();
    Deno.writeTextFileSync(keyPath, leaf(authority()).privateKey.export({ type: "sec1", format: "pem" }));
    flags.push(`--auth-token=jwt,priv-key=${keyPath},sign-method=ES256`);
  });
  afterAll(() => Deno.removeSync(keyPath));

  describe("and a user", () => {
    const { cluster, connect } = useCluster({ flags });
    let auth: { username: string; password: string };
    let root: typeof auth;
    beforeAll(async () => {
      const user = await enableAuth(cluster(), ["app/", "election/"]);
      auth = { username: user.username, password: user.password };
      root = user.root;
    });
    const setPassword = (password: string) => connect({ auth: root }).user(auth.username).setPassword(password);

    it("denies no call while an administrator adds other roles", async () => {
      const admin = connect({ auth: root });
      const app = connect({ auth }).namespace("app/");
      let puts = 0;
      const calls = [
        () => app.get("a").exec(),
        () => app.put("a").value(++puts).exec(),
        () => app.lock("lock").do(() => {}),
        async () => (await app.watch().key("a").create()).cancel(),
      ];
      let isChanging = true;
      const addRoles = async () => {
        for (let n = 0; n < 60; n++) await admin.role(`team-${n}`).create();
      };
      await Promise.all([
        addRoles().finally(() => isChanging = false),
        ...calls.map(async (call) => {
          do await call(); while (isChanging);
        }),
      ]);
      assertEquals((await app.get("a").exec()).kvs[0].version, String(puts));
    });

    it("adds a watcher to a stream whose token is out of date, and still refuses one without permission", async () => {
      const etcd = connect({ auth });
      const first = await watchValues(etcd, "app/shared");
      await assertRejects(() => etcd.watch().key("other").create(), Error, "permission denied");
      assertEquals(first.breaks, []);
      await connect({ auth: root }).role("late").create();
      await etcd.put("app/shared").value("1");
      const second = await watchValues(etcd, "app/shared");
      await etcd.put("app/shared").value("2");
      await eventually(() => first.values.includes("2") && second.values.includes("2"));
      assertEquals([first.values, second.values], [["1", "2"], ["2"]]);
      await first.watcher.cancel();
      await second.watcher.cancel();
    });

    it("keeps a watcher, a lease, a campaign and an observer through a login that is refused for a moment", async () => {
      await using proxy = await startProxy(cluster().endpoints[0]);
      const admin = connect({ auth: root });
      const etcd = connect({ hosts: proxy.endpoint, auth });
      const leader = await admin.election("rotation").campaign("first").wait();
      const campaign = etcd.election("rotation").campaign("second");
      const elected = campaign.wait();
      await once(campaign, "_isWaiting");
      const observer = await etcd.election("rotation").observe();
      const { watcher, values, breaks } = await watchValues(etcd, "app/rotated");
      await sleep(200);

      await setPassword("another");
      await leader.resign();
      await assertRejects(() => etcd.get("app/rotated").exec(), EtcdAuthenticationFailedError);
      proxy.disconnect();
      await admin.put("app/rotated").value("1");
      await eventually(() => breaks.some((message) => message.includes("authentication failed")));
      await setPassword(auth.password);

      await elected;
      await eventually(() => values.length > 0 && observer.leader() === "second");
      await Promise.all([watcher.cancel(), observer.cancel()]);
      await campaign.resign();
    });

    it("gives etcd's error, after few logins, if no token is ever taken", async () => {
      const { methods, options } = recordingOptions();
      // deno-lint-ignore no-explicit-any
      const spoilToken = (call: any, next: any) => {
        const inner = next(call);
        const start = inner.start.bind(inner);
        // deno-lint-ignore no-explicit-any
        inner.start = (metadata: any, listener: unknown) => {
          if (metadata.get("token").length > 0) metadata.set("token", "spoilt");
          start(metadata, listener);
        };
        return inner;
      };
      const defaultCallOptions = { interceptors: [...options.interceptors, spoilToken] };
      const etcd = connect({ auth, defaultCallOptions, timeoutMs: 1500, attemptTimeoutMs: 1000 });
      await assertRejects(() => etcd.get("app/a").exec(), EtcdInvalidAuthTokenError);
      await assertRejects(() => etcd.put("app/a").value("1").exec(), EtcdInvalidAuthTokenError);
      assert(methods.filter((method) => method === "Authenticate").length < 100);
    });

    it("follows authentication as it is turned off and on again", async () => {
      const admin = connect({ auth: root });
      await admin.auth.authDisable();
      const etcd = connect({ auth });
      const first = await watchValues(etcd, "app/toggled");
      await admin.put("app/toggled").value("1");
      await admin.auth.authEnable();
      const second = await watchValues(etcd, "app/toggled");
      await etcd.put("app/toggled").value("2");
      await eventually(() => first.values.includes("2") && second.values.includes("2"));
      await first.watcher.cancel();
      await second.watcher.cancel();
    });
  });
});

describe("an election's reads", () => {
  it("outlast only a short denial, and only once they have been let in", async () => {
    let reads = 0;
    let isDenied = true;
    const range = () => {
      reads++;
      return isDenied ? Promise.reject(new Error("etcdserver: permission denied")) : Promise.resolve();
    };
    const kv = { range };
    outlastDenials({ namespace: { kv } } as never, 500);
    const readsUntilDenied = async () => {
      reads = 0;
      await assertRejects(() => kv.range(), Error, "permission denied");
      return reads;
    };
    assertEquals(await readsUntilDenied(), 1);
    isDenied = false;
    await kv.range();
    isDenied = true;
    assert(await readsUntilDenied() > 1);
    assertEquals(await readsUntilDenied(), 1);
  });
});
