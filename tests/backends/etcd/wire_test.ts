import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { Buffer } from "node:buffer";
import { Etcd3 } from "etcd3";
import * as fc from "fast-check";
import { poolOf } from "../../../ordering/etcd3/grpc.ts";
import { unframe } from "../../../src/backends/etcd/wire/framing.ts";
import { TXN } from "../../../src/backends/etcd/wire/methods.ts";

const SEEDED = { seed: 20261220, numRuns: 300 };

const etcd = new Etcd3();
type Codec = Record<"requestSerialize" | "responseSerialize", (message: object) => Buffer> & {
  requestDeserialize(bytes: Buffer): object;
};
const reference = await poolOf(etcd).withConnection("KV", ({ client }) => (client as unknown as { txn: Codec }).txn);
etcd.close();

const integer = fc.oneof(fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n), fc.bigInt(0n, 300n)).map(String);
const unsigned = fc.bigInt(0n, 2n ** 64n - 1n).map(String);
const buffer = fc.uint8Array({ maxLength: 300, size: "max" }).map((bytes) => Buffer.from(bytes));
const bytes = fc.oneof(buffer, fc.string({ unit: "binary", maxLength: 2000, size: "max" }));
const few = <T>(item: fc.Arbitrary<T>) => fc.array(item, { maxLength: 3 });

describe("the hand-written wire format", () => {
  it("encodes requests as npm:etcd3's definitions do", () => {
    const flag = fc.boolean(), span = { key: bytes, range_end: bytes };
    const range = {
      ...span,
      limit: fc.nat(),
      revision: integer,
      serializable: flag,
      keys_only: flag,
      count_only: flag,
    };
    const flat = fc.oneof(
      fc.record({ request_range: fc.record(range, { requiredKeys: ["key"] }) }),
      fc.record({ request_put: fc.record({ key: bytes, value: bytes, lease: integer, ignore_lease: flag }) }),
      fc.record({ request_delete_range: fc.record({ ...span, prev_kv: flag }) }),
    );
    const compare = fc.record({
      ...span,
      result: fc.constantFrom("Equal", "Greater", "Less"),
      mod_revision: integer,
      target: fc.constant("Mod"),
    });
    const txn = <T>(operation: fc.Arbitrary<T>) =>
      fc.record({ compare: few(compare), success: few(operation), failure: few(operation) });
    // The definitions would read text in a bytes field as base64.
    const withBuffers = (value: unknown, name = ""): unknown => {
      if (["key", "range_end", "value"].includes(name)) return Buffer.from(value as string);
      if (Array.isArray(value)) return value.map((item) => withBuffers(item));
      if (typeof value !== "object") return value;
      return Object.fromEntries(Object.entries(value!).map(([field, child]) => [field, withBuffers(child, field)]));
    };
    fc.assert(
      fc.property(txn(fc.oneof(flat, fc.record({ request_txn: txn(flat) }))), (request) => {
        const [ours, theirs] = [
          unframe(TXN.encode(request)),
          reference.requestSerialize(withBuffers(request) as object),
        ];
        assertEquals(
          JSON.stringify(reference.requestDeserialize(ours)),
          JSON.stringify(reference.requestDeserialize(theirs)),
        );
      }),
      SEEDED,
    );
  });

  const kv = fc.record({ key: buffer, value: buffer, mod_revision: integer, version: integer, lease: integer });
  const flat = fc.oneof(
    fc.record({ response_range: fc.record({ kvs: few(kv), more: fc.boolean(), count: integer }) }),
    fc.record({ response_put: fc.constant({}) }),
    fc.record({ response_delete_range: fc.record({ deleted: integer, prev_kvs: few(kv) }) }),
  );
  const response = fc.record({
    succeeded: fc.boolean(),
    responses: few(
      fc.oneof(flat, fc.record({ response_txn: fc.record({ succeeded: fc.boolean(), responses: few(flat) }) })),
    ),
    header: fc.record({ cluster_id: unsigned, member_id: unsigned, revision: integer }),
  });

  it("decodes what those definitions encode", () => {
    fc.assert(
      fc.property(response, (sent) => {
        assertEquals(JSON.stringify(TXN.decode(reference.responseSerialize(sent))), JSON.stringify(sent));
      }),
      SEEDED,
    );
  });

  it("meets damage with a RangeError, or not at all", () => {
    let refused = 0;
    fc.assert(
      fc.property(response, fc.nat(), fc.nat(255), fc.nat(3), (sent, at, byte, cut) => {
        const damaged = reference.responseSerialize(sent);
        damaged[at % damaged.length] = byte;
        try {
          TXN.decode(damaged.subarray(0, damaged.length - cut));
        } catch (error) {
          assert(error instanceof RangeError && ++refused);
        }
      }),
      SEEDED,
    );
    assert(refused > 0);
  });
});
