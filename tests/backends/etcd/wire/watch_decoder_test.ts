import { assert, assertEquals, assertInstanceOf, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { Buffer } from "node:buffer";
import * as fc from "fast-check";
import { WATCH } from "../../../../src/backends/etcd/wire/methods.ts";
import type { WatchResponse } from "../../../../src/backends/etcd/wire/responses.ts";
import { WatchDecoder } from "../../../../src/backends/etcd/wire/watch_decoder.ts";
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
} from "./reference.ts";

const event = fc.record({ type: fc.constantFrom("Put", "Delete"), kv: keyValue, prev_kv: keyValue }, {
  requiredKeys: ["type", "kv"],
});
const responses = few(fc.record({
  header,
  watch_id: integer,
  created: flag,
  canceled: flag,
  compact_revision: integer,
  cancel_reason: text,
  fragment: flag,
  events: fc.array(event, { maxLength: 6 }),
}));
/** The sizes of the chunks, used round and round. */
const chunking = fc.array(fc.oneof(fc.integer({ min: 1, max: 7 }), fc.integer({ min: 1, max: 3000 })), {
  minLength: 1,
});

const streamOf = (sent: object[]) =>
  Buffer.concat(sent.map((one) => framed(codecOf(WATCH.path).responseSerialize(one))));

function decode(stream: Buffer, sizes: number[], maxEventBytes?: number) {
  const parts: WatchResponse[] = [];
  const decoder = new WatchDecoder((part) => parts.push(part), maxEventBytes);
  for (let at = 0, n = 0; at < stream.length; n++) decoder.push(stream.subarray(at, at += sizes[n % sizes.length]));
  return parts;
}

describe("the decoder of watch streams", () => {
  it("gives what npm:etcd3 encoded under any chunking, in parts that are marked and never empty", () => {
    fc.assert(
      fc.property(responses, chunking, (sent, sizes) => {
        const parts = decode(streamOf(sent), sizes);
        for (const response of sent) {
          const events = [];
          let part;
          while (events.push(...(part = parts.shift()!).events) < response.events.length) {
            assert(part.fragment && part.events.length > 0 && part.watch_id === response.watch_id);
          }
          assertEquals(plain({ ...part, events }), plain(response));
        }
        assertEquals(parts, []);
      }),
      SEEDED,
    );
  });

  it("hands on the events of a large response before its end has come", () => {
    const stream = streamOf([{ events: Array(1000).fill({ kv: { value: Buffer.alloc(100) } }) }]);
    const events = decode(stream.subarray(0, stream.length / 2), [16_384]).flatMap(({ events }) => events);
    assert(events.length > 490);
  });

  it("takes an empty message", () => {
    assertEquals(decode(streamOf([{}, {}]), [1]).map(({ watch_id }) => watch_id), ["0", "0"]);
  });

  it("refuses an event over the limit under any chunking, and takes a larger response of small ones", () => {
    const eventOf = (size: number) => ({ kv: { value: Buffer.alloc(size) } });
    fc.assert(
      fc.property(chunking, (sizes) => {
        assertThrows(() => decode(streamOf([{ events: [eventOf(600)] }]), sizes, 500), RangeError, "limit");
        const parts = decode(streamOf([{ events: Array(5).fill(eventOf(400)) }]), sizes, 500);
        assertEquals(parts.flatMap(({ events }) => events).length, 5);
      }),
      SEEDED,
    );
  });

  it("meets damage and noise with a RangeError, or not at all", () => {
    const damaged = fc.tuple(responses, damage).map(([sent, spoil]) => spoil(streamOf(sent)));
    let refused = 0;
    fc.assert(
      fc.property(fc.oneof(damaged, buffer, buffer.map(framed)), chunking, (stream, sizes) => {
        try {
          decode(stream, sizes);
        } catch (error) {
          assertInstanceOf(error, RangeError);
          refused++;
        }
      }),
      { ...SEEDED, numRuns: 1000 },
    );
    assert(refused > 0);
  });
});
