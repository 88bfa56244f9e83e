// The store does without receipts and high-water marks where its role denies them. A denial that passes must not do that.
import { assert, assertEquals, assertRejects } from "@std/assert";
import { it } from "@std/testing/bdd";
import type { Buffer } from "node:buffer";
import { DeniedError } from "../../../mod.ts";
import { ETCD_API } from "../../robustness/middlebox/grpc.ts";
import { startHttpMiddlebox } from "../../robustness/middlebox/http.ts";
import { Middlebox } from "../../robustness/middlebox/middlebox.ts";
import { describeWithEtcd } from "../../support/servers.ts";
import { newGroup, sharedCluster } from "./support.ts";

describeWithEtcd("a denial that passes", () => {
  const cluster = sharedCluster(false);

  /** A store behind a gateway that denies what `denies` picks, and keeps every request. */
  async function openBehindGateway() {
    const stack = new AsyncDisposableStack();
    const gateway = {
      denies: (_body: Buffer) => false,
      passed: [] as Buffer[],
      denied: [] as (() => Promise<unknown>)[],
    };
    const middlebox = new Middlebox();
    const relay = middlebox.relay.bind(middlebox);
    middlebox.relay = async (exchange) => {
      const denial = exchange.refusals.find(({ name }) => name.includes("permission denied"))!;
      if (gateway.denies(exchange.body)) {
        gateway.denied.push(() => exchange.send({}));
        return exchange.refuse(denial);
      }
      gateway.passed.push(exchange.body);
      await relay(exchange);
    };
    const options = { api: ETCD_API, version: "HTTP/2", servers: cluster.etcd.endpoints } as const;
    const { endpoint } = stack.adopt(await startHttpMiddlebox(middlebox, options), (listener) => listener.close());
    const store = stack.use(await cluster.open(endpoint));
    const wasSentWith = (text: string, key: string) =>
      gateway.passed.some((body) => body.includes(text) && body.includes(key));
    return { gateway, store, wasSentWith, [Symbol.asyncDispose]: () => stack.disposeAsync() };
  }

  function theNext(count: number, text: string) {
    let seen = 0;
    return (body: Buffer) => {
      if (!body.includes(text)) return false;
      seen++;
      return seen <= count;
    };
  }

  for (const [name, denies] of [["a few requests", theNext(3, "ratchet|receipt|")], ["all", () => true]] as const) {
    it(`leaves receipts on after it has met ${name}`, async () => {
      await using behind = await openBehindGateway();
      const { gateway, store, wasSentWith } = behind;
      const { id } = newGroup();
      await store.save(id("a"), { when: "before" });
      gateway.denies = denies;
      await assertRejects(() => store.save(id("a"), { when: "during" }), DeniedError);
      gateway.denies = () => false;
      await store.save(id("a"), { when: "afterwards" });
      assert(wasSentWith("afterwards", "ratchet|receipt|"));
    });
  }

  it("does not keep a write from being cancelled, so that a late copy cannot apply", async () => {
    await using behind = await openBehindGateway();
    const { gateway, store } = behind;
    const { id } = newGroup();
    await store.save(id("a"), { when: "before" });
    const deniesCancellation = theNext(2, "cancelled");
    gateway.denies = (body) => body.includes("during") || deniesCancellation(body);
    await assertRejects(() => store.save(id("a"), { when: "during" }), DeniedError);
    await gateway.denied[0]();
    assertEquals((await store.get(id("a"))).data, { when: "before" });
  });

  it("takes receipts up again once a write is denied without one too", async () => {
    await using behind = await openBehindGateway();
    const { gateway, store, wasSentWith } = behind;
    const { id } = newGroup();
    gateway.denies = (body) => body.includes("ratchet|receipt|");
    await store.save(id("a"), { when: "before" });
    gateway.denies = () => true;
    await assertRejects(() => store.save(id("a"), { when: "during" }), DeniedError);
    gateway.denies = () => false;
    await store.save(id("a"), { when: "afterwards" });
    assertEquals(["before", "afterwards"].map((text) => wasSentWith(text, "ratchet|receipt|")), [false, true]);
  });

  for (const [name, text] of [["read", "ratchet|append|"], ["write", "second"]]) {
    it(`leaves high-water marks on after it has met the ${name} of one`, async () => {
      await using behind = await openBehindGateway();
      const { gateway, store, wasSentWith } = behind;
      const log = store.keyspace<string>(name);
      await log.append("all", "first");
      gateway.denies = theNext(1, text);
      await log.append("all", "second");
      await log.append("all", "third");
      assertEquals(["second", "third"].map((value) => wasSentWith(value, "ratchet|append|")), [true, true]);
    });
  }
});
