// No real etcd sends these, so a stand-in does.
import { assertEquals, assertInstanceOf, assertRejects } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { Buffer } from "node:buffer";
import { createServer, type ServerHttp2Session, type ServerHttp2Stream } from "node:http2";
import type { AddressInfo } from "node:net";
import { Etcd3 } from "etcd3";
import * as fc from "fast-check";
import { openStore, OutcomeUnknownError, ResponseError, StoreError } from "../../../mod.ts";
import { poolOf } from "../../../ordering/etcd3/grpc.ts";
import { locateId } from "../../../src/resource/id.ts";
import { app, nextChanges } from "../../support/apps.ts";

const header = { revision: "7", cluster_id: "1" };
const kv = (mod_revision: string, version = "1") => ({
  key: Buffer.from(locateId(app("a")).key),
  value: Buffer.from(`{"ID":"${app("a")}","Data":{}}`),
  mod_revision,
  version,
});

type Answer = (object | Uint8Array)[] | { status: number; message: string };
type Serializers = Record<string, { responseSerialize(message: object): Buffer }>;

/** Answers plain ranges properly, and every other call with what `answer` gives. */
async function startStandIn(answer: (method: string) => Answer) {
  const etcd = new Etcd3();
  const typesOf = (service: string) =>
    poolOf(etcd).withConnection(service, ({ client }) => client as unknown as Serializers);
  const types: Record<string, Serializers> = { KV: await typesOf("KV"), Watch: await typesOf("Watch") };
  const sessions: ServerHttp2Session[] = [];
  const server = createServer().on("session", (session) => sessions.push(session)).on(
    "stream",
    (stream: ServerHttp2Stream, headers) => {
      const [, service, method] = headers[":path"]!.split(/\/(?:etcdserverpb\.)?/);
      const reply = method === "Range" ? [{ header }] : types[service] ? answer(method) : { status: 12, message: "no" };
      const { status, message } = Array.isArray(reply) ? { status: 0, message: "" } : reply;
      stream.on("error", () => {}).resume();
      stream.respond({ ":status": 200, "content-type": "application/grpc" }, { waitForTrailers: true });
      stream.on("wantTrailers", () => stream.sendTrailers({ "grpc-status": status, "grpc-message": message }));
      for (const one of Array.isArray(reply) ? reply : []) {
        const bytes = one instanceof Uint8Array ? one : types[service][method].responseSerialize(one);
        const frame = Buffer.concat([Buffer.alloc(5), bytes]);
        frame.writeUInt32BE(bytes.length, 1);
        stream.write(frame);
      }
      if (method !== "Watch") stream.end();
    },
  );
  await new Promise<void>((listening) => server.listen(0, "127.0.0.1", listening));
  const store = await openStore(`etcd://127.0.0.1:${(server.address() as AddressInfo).port}`);
  return {
    store,
    async [Symbol.asyncDispose]() {
      await store.close();
      etcd.close();
      sessions.forEach((session) => session.destroy());
      await new Promise((closed) => server.close(closed));
    },
  };
}

describe("malformed replies from etcd", () => {
  const deletion = (reply: object) => ({ header, succeeded: true, responses: [{ response_delete_range: reply }] });
  const cases = {
    "no header": { succeeded: true, responses: [{ response_delete_range: { deleted: 1, prev_kvs: [kv("5")] } }] },
    "revision 0": { ...deletion({ header, deleted: 1, prev_kvs: [kv("5")] }), header: { revision: 0 } },
    "no results": { header, succeeded: true },
    "a result of another kind": { header, succeeded: true, responses: [{ response_put: {} }] },
    "no last value": deletion({ deleted: 1 }),
    "nothing deleted although the condition held": deletion({ deleted: 0 }),
    "a last value without a revision": deletion({ deleted: 1, prev_kvs: [kv("0")] }),
    "a failure without its range": { header, succeeded: false },
    "a failure whose condition holds": { header, responses: [{ response_range: { kvs: [kv("5")] } }] },
    "bytes that are no message": new Uint8Array([0x0a, 0xff, 0xff]),
  };
  for (const [name, reply] of Object.entries(cases)) {
    it(`are a ResponseError, and the write is not repeated: ${name}`, async () => {
      let sent = 0;
      await using standIn = await startStandIn(() => (sent++, [reply]));
      await assertRejects(() => standIn.store.delete(app("a"), { revision: "5" }), ResponseError);
      assertEquals([sent, standIn.store.revision], [1, "0"]);
    });
  }

  it("do not include a nested header of zeros, since only the outer one counts", async () => {
    await using standIn = await startStandIn(
      () => [deletion({ header: { revision: 0 }, deleted: 1, prev_kvs: [kv("5")] })],
    );
    assertEquals((await standIn.store.delete(app("a"), { revision: "5" })).revision, "7");
  });

  it("leave a write unknown when its error does not come from etcd itself", async () => {
    let sent = 0;
    await using standIn = await startStandIn(() => (sent++, { status: 8, message: "Bandwidth exhausted" }));
    await Promise.all(
      ["a", "b"].map((name) => assertRejects(() => standIn.store.save(app(name), {}), OutcomeUnknownError)),
    );
    assertEquals(sent, 1);
  });

  it("are typed errors whatever the bytes", async () => {
    let bytes: Uint8Array;
    await using standIn = await startStandIn(() => [bytes]);
    await fc.assert(
      fc.asyncProperty(fc.uint8Array({ maxLength: 40 }), async (random) => {
        bytes = random;
        await assertRejects(() => standIn.store.save(app("a"), {}), ResponseError);
      }),
      { seed: 20261220, numRuns: 100 },
    );
  });

  it("never crash a watch, or make it repeat an event or go back", async () => {
    const revision = fc.constantFrom("0", "-1", "8", "9", "10");
    const event = fc.record(
      {
        type: fc.constantFrom("Put", "Delete"),
        kv: revision.map((one) => kv(one)),
        prev_kv: revision.map((one) => kv(one)),
      },
      { requiredKeys: [] },
    );
    const response = fc.record({
      header: fc.constant(header),
      watch_id: fc.constantFrom("1", "1", "1", "-1", "2"),
      events: fc.array(event, { maxLength: 1 }),
      created: fc.boolean(),
    }, { requiredKeys: ["watch_id"] });
    let responses: object[];
    await using standIn = await startStandIn(() => [
      { header, watch_id: 1, created: true },
      ...responses,
      { watch_id: 1, canceled: true, compact_revision: 99 },
    ]);
    await fc.assert(
      fc.asyncProperty(fc.array(response, { maxLength: 6 }), async (random) => {
        responses = random;
        const watch = standIn.store.watch(app("a"), { after: "7" });
        const seen = [7];
        try {
          while (true) seen.push(Number((await nextChanges(watch, 1))[0].entry.revision));
        } catch (error) {
          assertInstanceOf(error, StoreError);
        }
        assertEquals(seen, [...new Set(seen)].sort((a, b) => a - b));
      }),
      { seed: 20261220, numRuns: 100 },
    );
  });
});
