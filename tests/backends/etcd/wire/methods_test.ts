import { assert, assertEquals, assertInstanceOf, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { Buffer } from "node:buffer";
import * as fc from "fast-check";
import { unframe } from "../../../../src/backends/etcd/wire/framing.ts";
import * as methods from "../../../../src/backends/etcd/wire/methods.ts";
import {
  buffer,
  codecOf,
  damage,
  few,
  flag,
  framed,
  header,
  integer,
  keyValue,
  plain,
  SEEDED,
  text,
  unsigned,
} from "./reference.ts";

type Messages = fc.Arbitrary<object>;

const bytes = fc.oneof(buffer, fc.string({ unit: "binary", maxLength: 700, size: "max" }));
const span = { key: bytes, range_end: bytes };
const withKey = (fields: object) => fc.record({ ...span, ...fields }, { requiredKeys: ["key"] });
const range = withKey({ limit: fc.nat(), revision: integer, serializable: flag, keys_only: flag, count_only: flag });
const put = fc.record({ key: bytes, value: bytes, lease: integer, ignore_lease: flag }, {
  requiredKeys: ["key", "value"],
});
const deletion = withKey({ prev_kv: flag });
const oneOf = (fields: Record<string, Messages>) =>
  fc.oneof(...Object.entries(fields).map(([name, field]) => fc.record({ [name]: field })));
const compare = fc.record({
  ...span,
  result: fc.constantFrom("Equal", "Greater", "Less"),
  mod_revision: integer,
  target: fc.constant("Mod"),
});
const txnOf = (operation: Messages) =>
  fc.record({ compare: few(compare), success: few(operation), failure: few(operation) });
const operations = { request_range: range, request_put: put, request_delete_range: deletion };
const leaseId = fc.record({ ID: integer }), empty = fc.constant({});

const rangeReply = { kvs: few(keyValue), more: flag, count: integer };
const deleteReply = { deleted: integer, prev_kvs: few(keyValue) };
const results = {
  response_range: fc.record(rangeReply),
  response_put: empty,
  response_delete_range: fc.record(deleteReply),
};
const txnReplyOf = (result: Messages) => ({ succeeded: flag, responses: few(result) });
const leaseReply = { ID: integer, TTL: integer };
const member = fc.record({ name: text, peerURLs: few(text), clientURLs: few(text), isLearner: flag });

/** Each method's requests, and the fields of its responses. */
const CASES: Record<keyof typeof methods, [Messages, object?]> = {
  RANGE: [range, rangeReply],
  PUT: [put, {}],
  DELETE_RANGE: [deletion, deleteReply],
  TXN: [
    txnOf(oneOf({ ...operations, request_txn: txnOf(oneOf(operations)) })),
    txnReplyOf(oneOf({ ...results, response_txn: fc.record(txnReplyOf(oneOf(results))) })),
  ],
  LEASE_GRANT: [fc.record({ TTL: fc.maxSafeNat() }), leaseReply],
  LEASE_REVOKE: [leaseId, {}],
  LEASE_TIME_TO_LIVE: [leaseId, { ...leaseReply, grantedTTL: integer, keys: few(buffer) }],
  AUTHENTICATE: [fc.record({ name: text, password: text }), { token: text }],
  STATUS: [empty, { version: text, dbSize: integer, leader: unsigned, errors: few(text) }],
  MEMBER_LIST: [fc.record({ linearizable: flag }), { members: few(member) }],
  WATCH: [oneOf({
    create_request: withKey({
      start_revision: integer,
      progress_notify: flag,
      prev_kv: flag,
      watch_id: integer,
      fragment: flag,
    }),
    cancel_request: fc.record({ watch_id: integer }),
    progress_request: empty,
  })],
};

/** npm:etcd3 would read text in a bytes field as base64. */
function withBuffers(value: unknown, name = ""): unknown {
  if (["key", "range_end", "value"].includes(name)) return Buffer.from(value as string);
  if (Array.isArray(value)) return value.map((item) => withBuffers(item));
  if (typeof value !== "object") return value;
  return Object.fromEntries(Object.entries(value!).map(([field, child]) => [field, withBuffers(child, field)]));
}

for (const [name, method] of Object.entries(methods) as [keyof typeof methods, methods.Method<object, object>][]) {
  describe(method.path, () => {
    const [requests, fields] = CASES[name], codec = codecOf(method.path);

    it("encodes requests as npm:etcd3 does", () => {
      assertEquals(method.path, codec.path);
      const read = (bytes: Buffer) => JSON.stringify(codec.requestDeserialize(bytes));
      fc.assert(
        fc.property(requests, (request) => {
          assertEquals(
            read(unframe(method.encode(request))),
            read(codec.requestSerialize(withBuffers(request) as object)),
          );
        }),
        SEEDED,
      );
    });

    if (!fields) return;
    const responses = fc.record({ header, ...fields });

    it("decodes what npm:etcd3 encodes", () => {
      fc.assert(
        fc.property(
          responses,
          (sent) => assertEquals(plain(method.decode(codec.responseSerialize(sent))), plain(sent)),
        ),
        SEEDED,
      );
    });

    it("meets damage and noise with a RangeError, or not at all", () => {
      const damaged = fc.tuple(responses, damage).map(([sent, spoil]) => spoil(codec.responseSerialize(sent)));
      let refused = 0;
      fc.assert(
        fc.property(fc.oneof(damaged, buffer), (bytes) => {
          try {
            method.decode(bytes);
          } catch (error) {
            assertInstanceOf(error, RangeError);
            refused++;
          }
        }),
        SEEDED,
      );
      assert(refused > 0);
    });
  });
}

describe("a reply's body", () => {
  it("is one whole message, without compression", () => {
    const frame = framed(Buffer.from("abc")), compressed = Buffer.concat([Buffer.of(1), frame.subarray(1)]);
    assertEquals(unframe(frame).toString(), "abc");
    for (const body of [frame.subarray(0, 3), frame.subarray(0, -1), Buffer.concat([frame, frame]), compressed]) {
      assertThrows(() => unframe(body), RangeError);
    }
  });

  it("may have fields of every type that a later release adds", () => {
    const added = Buffer.from("a00101" + "a901" + "00".repeat(8) + "b20102ffff" + "bd01" + "00".repeat(4), "hex");
    const known = codecOf(methods.RANGE.path).responseSerialize({ header: { revision: 7 }, count: 3 });
    assertEquals(methods.RANGE.decode(Buffer.concat([added, known, added])), methods.RANGE.decode(known));
  });
});
