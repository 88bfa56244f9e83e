import { assert, assertEquals, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { Buffer } from "node:buffer";
import * as fc from "fast-check";
import { EventParser } from "../../../src/backends/kubernetes/watch/event_parser.ts";
import { ResponseError } from "../../../src/errors.ts";

const SEEDED = { seed: 4, numRuns: 200 };
const eventOf = (text: string, i: number) => ({
  type: "ADDED",
  object: { metadata: { name: "a", resourceVersion: String(i + 1) }, entries: [{ id: text }] },
});

function parse(bytes: Buffer, sizes: number[]) {
  const parser = new EventParser(4096);
  const events = [];
  for (let at = 0, i = 0; at < bytes.length; i++) {
    events.push(...parser.push(bytes.subarray(at, at += sizes[i % sizes.length])));
  }
  return events;
}

describe("the watch stream's parser", () => {
  const sizes = fc.array(fc.integer({ min: 1, max: 300 }), { minLength: 1 });

  it("gives the same events however the stream is cut", () => {
    fc.assert(
      fc.property(fc.array(fc.string({ unit: "binary" })), sizes, (texts, cuts) => {
        const sent = texts.map(eventOf);
        const bytes = Buffer.from(sent.map((event) => JSON.stringify(event) + "\n").join("") + '{"type":"ADD');
        assertEquals<unknown>(
          parse(bytes, cuts).map((event) => "object" in event && event.object),
          sent.map((one) => one.object),
        );
      }),
      SEEDED,
    );
  });

  it("meets damage with events or a ResponseError, and nothing else", () => {
    const shapes = fc.record({ type: fc.constantFrom("ADDED", "BOOKMARK", "ERROR", "?"), object: fc.jsonValue() });
    const line = fc.oneof(fc.uint8Array(), shapes.map((shape) => Buffer.from(JSON.stringify(shape))));
    fc.assert(
      fc.property(line, sizes, (bytes, cuts) => {
        try {
          assert(parse(Buffer.concat([bytes, Buffer.from("\n")]), cuts).every(({ type }) => type === "ERROR"));
        } catch (error) {
          if (!(error instanceof ResponseError)) throw error;
        }
      }),
      SEEDED,
    );
  });

  it("refuses a line without end", () => {
    assertThrows(() => parse(Buffer.alloc(5000, "x"), [7]), ResponseError, "4096 bytes");
  });
});
