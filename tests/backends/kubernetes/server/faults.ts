import { assert, assertEquals, assertRejects } from "@std/assert";
import { it } from "@std/testing/bdd";
import { json } from "node:stream/consumers";
import {
  ClusterError,
  ConflictError,
  DeniedError,
  NoGreaterRevisionError,
  NoSpaceError,
  OutcomeUnknownError,
  ResponseError,
  TooLargeError,
} from "../../../../mod.ts";
import { startProxy } from "../../../../src/testing/servers/proxy/proxy.ts";
import { startMovable } from "../../../support/movable.ts";
import { app, EVERYTHING, type NewSpace, type Space, take } from "../support.ts";
import { type Exchange, startGateway } from "./gateway.ts";

/** A store behind a gateway, and a way to spoil the next request with a given method. */
async function faulty(space: Space) {
  const gateway = await startGateway(space);
  const store = await space.open({ kubernetes: { servers: [gateway.url] } });
  const onNext = (method: string, fault: (exchange: Exchange) => unknown) => {
    gateway.intercept = async (exchange) => {
      if (exchange.request.method !== method) return false;
      gateway.intercept = () => false;
      await fault(exchange);
      return true;
    };
  };
  return { gateway, store, onNext };
}

const loseRequest = ({ request }: Exchange) => request.socket.destroy();
const loseReply = async (exchange: Exchange) => ((await exchange.forward()).resume(), loseRequest(exchange));
/** Sends a request twice, as nginx does when it loses a reply, and passes on the second reply. */
const repeat = (between: () => unknown) => async ({ forward, response }: Exchange) => {
  (await forward()).resume();
  await between();
  const reply = await forward();
  reply.pipe(response.writeHead(reply.statusCode!, { "content-type": "application/json" }));
};
const reportFull = ({ response }: Exchange) =>
  response.writeHead(500).end(JSON.stringify({ message: "etcdserver: mvcc: database space exceeded" }));

/** Answers a watch from this revision as a server does whose cache started later. */
function refuseAsTooOld({ request, response }: Exchange, revision: string): unknown {
  const refusal = { type: "ERROR", object: { code: 410, message: "too old resource version" } };
  const isRefused = request.url!.includes("watch=") && request.url!.includes(`resourceVersion=${revision}&`);
  return isRefused && response.end(JSON.stringify(refusal) + "\n");
}

export function faultTests(newSpace: NewSpace) {
  it("proves that a create, an update and a delete were applied when their replies are lost", async () => {
    await using space = await newSpace();
    const { store, onNext } = await faulty(space);
    const { revision: after } = await store.query(EVERYTHING);
    onNext("POST", loseReply);
    const created = await store.create(app("web"), { n: 1 });
    onNext("PUT", loseReply);
    const updated = await store.update(app("web"), ({ n }) => ({ n: n + 1 }));
    onNext("PUT", loseReply);
    const deleted = await store.delete(app("web"));
    assertEquals(deleted.data, { n: 2 });
    assertEquals((await take(store.watch(EVERYTHING, { after }), 3)).map(({ entry }) => entry), [
      created,
      updated,
      deleted,
    ]);
  });

  it("tells a write that was overwritten from one that was beaten", async () => {
    await using space = await newSpace();
    const { store, onNext } = await faulty(space);
    const rival = await space.open();
    const { id, etag } = await store.save(app("web"), { by: "nobody" });
    onNext("PUT", async (exchange) => {
      (await exchange.forward()).resume();
      await rival.save(id, { by: "rival" });
      loseRequest(exchange);
    });
    const mine = await store.save(id, { by: "me" }, { etag });
    assertEquals((await store.query(EVERYTHING, { at: mine.revision })).items, [mine]);
    const current = await store.get(id);
    assertEquals(current.data, { by: "rival" });

    onNext("PUT", (exchange) => rival.save(id, { by: "me" }).then(() => loseRequest(exchange)));
    await assertRejects(() => store.save(id, { by: "me" }, { etag: current.etag }), ConflictError);
  });

  it("gives the first copy's result when a proxy repeats a request, also if rivals wrote in between", async () => {
    await using space = await newSpace();
    const { store, onNext } = await faulty(space);
    const rival = await space.open();
    for (const rivals of [0, 1, 12]) {
      const id = app(`after-${rivals}`);
      const writeAsRival = async () => {
        for (let n = 0; n < rivals; n++) await rival.update(id, (data) => ({ ...data, by: crypto.randomUUID() }));
      };
      onNext("POST", repeat(writeAsRival));
      assertEquals((await store.create(id, { n: 0 })).data, { n: 0 });
      onNext("PUT", repeat(writeAsRival));
      const updated = await store.update(id, ({ n }) => ({ n: n + 1 }));
      assertEquals((await store.query(EVERYTHING, { at: updated.revision })).items, [updated]);
      assertEquals((await rival.get(id)).data.n, 1);
      onNext("PUT", repeat(() => rivals && rival.create(id, { n: 7 })));
      assertEquals((await store.delete(id)).data.n, 1);
      if (rivals) assertEquals((await rival.delete(id)).data, { n: 7 });
    }
  });

  for (const status of [401, 403, 429, 503]) {
    it(`finds that a write applied, although its last copy got a ${status}`, async () => {
      await using space = await newSpace();
      const { store, onNext } = await faulty(space);
      const applyAndRefuse = async ({ forward, response }: Exchange) => {
        (await forward()).resume();
        response.writeHead(status).end();
      };
      onNext("POST", applyAndRefuse);
      await store.create(app("web"), { n: 0 });
      onNext("PUT", applyAndRefuse);
      await store.update(app("web"), ({ n }) => ({ n: n + 1 }));
      assertEquals((await store.get(app("web"))).data, { n: 1 });
      assertEquals((await space.objects())[0].metadata.generation, 2);
    });
  }

  it("names a gateway's limit on size, and sends the request once", async () => {
    await using space = await newSpace();
    const { gateway, store } = await faulty(space);
    let writes = 0;
    gateway.intercept = ({ request, response }) =>
      request.method === "POST" && ++writes && response.writeHead(413).end();
    await assertRejects(() => store.create(app("web"), {}), TooLargeError, "HTTP 413");
    assertEquals(writes, 1);
  });

  it("does not blame the CRD or the Role for a gateway's own error page", async () => {
    await using space = await newSpace();
    const { gateway, store } = await faulty(space);
    for (const [status, type] of [[404, ClusterError], [401, DeniedError]] as const) {
      gateway.intercept = ({ response }) => response.writeHead(status, { "content-type": "text/html" }).end("<html>");
      await assertRejects(() => store.find(app("web")), type, status === 404 ? "HTTP 404" : "A gateway denied");
    }
  });

  it("is not held up by each of the idle HTTP/1.1 connections that a NAT has forgotten", async () => {
    await using space = await newSpace();
    const gateway = await startGateway(space);
    await using nat = await startProxy(new URL(gateway.url).host);
    const store = await space.open({ timeoutMs: 20_000, kubernetes: { servers: [`https://${nat.endpoint}`] } });
    await Promise.all(Array.from({ length: 30 }, (_, n) => store.save(app(`n${n}`), { n })));
    nat.dropOpenConnections();
    assertEquals((await store.update(app("n0"), ({ n }) => ({ n: n + 1 }))).data, { n: 1 });
    const { retries } = store.counters;
    for (let n = 1; n < 30; n++) assertEquals((await store.get(app(`n${n}`))).data, { n });
    assertEquals(store.counters.retries, retries);
  });

  it("goes on when an HTTP/1.1 gateway is put in front of a server that spoke HTTP/2, and taken out again", async () => {
    await using space = await newSpace();
    const gateway = await startGateway(space);
    const server = new URL(space.cluster.endpoints[0]).host;
    await using address = await startMovable(server);
    const store = await space.open({ kubernetes: { servers: [`https://${address.endpoint}`] } });
    const watch = store.watch(EVERYTHING, { after: (await store.save(app("web"), { n: 0 })).revision });
    for (const target of [new URL(gateway.url).host, server]) {
      address.moveTo(target);
      const updated = await store.update(app("web"), ({ n }) => ({ n: n + 1 }));
      assertEquals((await take(watch, 1))[0].entry, updated);
    }
    assert(gateway.connections > 0);
  });

  it("sends a lost update again, but not a lost create", async () => {
    await using space = await newSpace();
    const { store, onNext } = await faulty(space);
    onNext("POST", loseRequest);
    await assertRejects(() => store.save(app("web"), { n: 1 }), OutcomeUnknownError);
    assertEquals(await space.objects(), []);
    await store.save(app("web"), { n: 1 });
    onNext("PUT", loseRequest);
    await store.save(app("web"), { n: 2 });
    assertEquals((await space.objects())[0].metadata.generation, 2);
  });

  it("never sends a write that it gave up on while reading", async () => {
    await using space = await newSpace();
    const proxy = await startProxy(new URL(space.cluster.endpoints[0]).host);
    space.defer(() => proxy.stop());
    const store = await space.open({ timeoutMs: 2000, kubernetes: { servers: [`https://${proxy.endpoint}`] } });
    await store.count(EVERYTHING);
    proxy.delayReplies(Infinity);
    await assertRejects(() => store.save(app("web"), { n: 1 }), ClusterError);
    proxy.heal();
    await store.create(app("web"), { n: 2 });
    proxy.disconnect();
    assertEquals((await store.update(app("web"), ({ n }) => ({ n: n + 1 }))).data, { n: 3 });
  });

  it("waits as long as a 429 asks", async () => {
    await using space = await newSpace();
    const { store, onNext } = await faulty(space);
    let refusedAt = Infinity;
    onNext("POST", ({ response }) => {
      refusedAt = performance.now();
      response.writeHead(429, { "retry-after": "1" }).end();
    });
    await store.create(app("web"), {});
    assert(performance.now() - refusedAt >= 990);
  });

  it("waits as long as a 429 inside a watch asks", async () => {
    await using space = await newSpace();
    const { gateway, store } = await faulty(space);
    const { revision: after } = await store.save(app("web"), { n: 1 });
    await store.save(app("web"), { n: 2 });
    const openedAt: number[] = [];
    const refusal = { type: "ERROR", object: { code: 429, details: { retryAfterSeconds: 1 } } };
    gateway.intercept = ({ request, response }) =>
      request.url!.includes("watch=") && openedAt.push(performance.now()) === 1 &&
      response.end(JSON.stringify(refusal) + "\n");
    await take(store.watch(EVERYTHING, { after }), 1);
    assert(openedAt[1] - openedAt[0] >= 990);
  });

  it("resumes a watch whose stream goes silent behind a gateway that answers everything else", async () => {
    await using space = await newSpace();
    const { gateway, store } = await faulty(space);
    const { revision: after } = await store.query(EVERYTHING);
    let wasSilenced = false;
    gateway.intercept = ({ request, response }) => {
      if (wasSilenced || !request.url!.includes("watch=true")) return false;
      wasSilenced = true;
      response.writeHead(200, { "content-type": "application/json" }).flushHeaders();
      return true;
    };
    const saved = await store.save(app("web"), {});
    const [{ entry }] = await take(store.watch(EVERYTHING, { after }), 1);
    assertEquals([entry, wasSilenced], [saved, true]);
  });

  it("replays a watch's start where one server has forgotten it, and another's cache is still there", async () => {
    await using space = await newSpace();
    const { gateway, store } = await faulty(space);
    const writer = await space.open();
    const { revision: after } = await writer.save(app("web"), { n: 1 });
    const saved = await writer.save(app("web"), { n: 2 });
    gateway.intercept = (exchange) => {
      const { request, response } = exchange;
      if (!request.url!.includes("NotOlderThan")) return refuseAsTooOld(exchange, after);
      return response.end(JSON.stringify({ items: [], metadata: { resourceVersion: after } }));
    };
    // This store's first reply is past `after`, and a later one is at it.
    await store.query(EVERYTHING);
    await assertRejects(() => store.query(EVERYTHING, { consistency: "serializable" }), NoGreaterRevisionError);
    assertEquals((await take(store.watch(EVERYTHING, { after }), 1))[0].entry, saved);
  });

  it("replays a watch's start on a server that the store first uses later", async () => {
    await using space = await newSpace();
    const [first, second] = [await startGateway(space), await startGateway(space)];
    const store = await space.open({ kubernetes: { servers: [first.url, second.url] } });
    const { revision: after } = await store.save(app("web"), { n: 1 });
    first.intercept = ({ response }) => response.writeHead(503).end();
    second.intercept = (exchange) => refuseAsTooOld(exchange, after);
    const saved = await (await space.open()).save(app("web"), { n: 2 });
    await store.query(EVERYTHING);
    assertEquals((await take(store.watch(EVERYTHING, { after }), 1))[0].entry, saved);
  });

  it("reads an entry whose two names were listed on both sides of a compacted revision", async () => {
    await using space = await newSpace();
    const { gateway, store } = await faulty(space);
    const saved = await (await space.open()).save(app("web"), { n: 1 });
    let refusals = 0;
    gateway.intercept = async ({ request, response, forward }) => {
      const match = new URL(request.url!, gateway.url).searchParams.get("resourceVersionMatch");
      if (match === "Exact") {
        refusals++;
        return response.writeHead(410).end();
      }
      if (match !== "NotOlderThan") return false;
      const list = await json(await forward()) as { items: unknown[]; metadata: { resourceVersion: string } };
      if (list.items.length === 0) list.metadata.resourceVersion = "2";
      return response.end(JSON.stringify(list));
    };
    while (refusals === 0) {
      const found = await store.find(app("web"), { consistency: "serializable" });
      if (refusals > 0) assertEquals(found, saved);
      else assertEquals(found, undefined); // The server's cache has not seen it yet.
    }
  });

  it("asks again when a reply ends in the middle of its JSON", async () => {
    await using space = await newSpace();
    const { store, onNext } = await faulty(space);
    const saved = await store.save(app("web"), { n: 1 });
    const cutShort = (status: number, text: string) => ({ response }: Exchange) =>
      response.writeHead(status, { "content-type": "application/json" }).end(text);
    for (const text of ["", '{"metadata":{}']) {
      onNext("GET", cutShort(200, text));
      assertEquals(await store.find(app("web")), saved);
      onNext("GET", cutShort(404, text));
      assertEquals(await store.find(app("absent")), undefined);
    }
  });

  it("reports a full etcd, and a reply that is not Kubernetes's", async () => {
    await using space = await newSpace();
    const { gateway, store, onNext } = await faulty(space);
    onNext("POST", reportFull);
    await assertRejects(() => store.create(app("web"), {}), NoSpaceError);
    gateway.intercept = ({ response }) => response.end("<html>\n");
    await assertRejects(() => store.find(app("web")), ResponseError);
    await assertRejects(() => take(store.watch(EVERYTHING, { after: "5" }), 1), ResponseError);
  });

  it("finds out whether a write that a full etcd refused was applied", async () => {
    await using space = await newSpace();
    const { store, onNext } = await faulty(space);
    const rival = await space.open(), id = app("web");
    const applyAndRefuse = (meanwhile?: () => unknown) => async (exchange: Exchange) => {
      (await exchange.forward()).resume();
      await meanwhile?.();
      reportFull(exchange);
    };
    onNext("POST", applyAndRefuse());
    assertEquals(await store.create(id, { n: 1 }), await rival.get(id));
    onNext("PUT", applyAndRefuse(() => rival.save(id, { n: 3 })));
    const overwritten = await store.save(id, { n: 2 });
    assertEquals((await store.query(EVERYTHING, { at: overwritten.revision })).items, [overwritten]);

    onNext("PUT", reportFull);
    await assertRejects(() => store.save(id, { n: 4 }), NoSpaceError);
    onNext("PUT", (exchange) => rival.save(id, { n: 5 }).then(() => reportFull(exchange)));
    await assertRejects(() => store.save(id, { n: 6 }), NoSpaceError);

    onNext("PUT", applyAndRefuse(() => onNext("GET", ({ response }) => response.writeHead(429).end())));
    assertEquals((await store.update(id, ({ n }) => ({ n: n + 1 }))).data, { n: 6 });
    onNext("PUT", applyAndRefuse());
    assertEquals((await store.delete(id)).data, { n: 6 });
  });

  it("delivers a backlog larger than its buffers to a slow reader, once and in order", async () => {
    await using space = await newSpace();
    const store = await space.open();
    const watch = store.watch(EVERYTHING, { after: (await store.query(EVERYTHING)).revision });
    const save = (n: number) => store.save(app("web"), { n, text: "x".repeat(600_000) });
    await save(0);
    await take(watch, 1);
    const numbers = Array.from({ length: 12 }, (_, i) => i + 1);
    for (const n of numbers) await save(n);
    assertEquals((await take(watch, 12)).map(({ entry }) => entry.data.n), numbers);
  });
}
