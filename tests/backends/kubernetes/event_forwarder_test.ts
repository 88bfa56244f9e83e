import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { Buffer } from "node:buffer";
import { ChangeQueue } from "../../../src/backends/change_queue.ts";
import { EventForwarder } from "../../../src/backends/kubernetes/watch/event_forwarder.ts";
import { EndpointError } from "../../../mod.ts";

describe("a watch's response that is overdue", () => {
  it("may finish while it moves, and is ended once it is silent", () => {
    const timers: (() => void)[] = [];
    const endings: unknown[] = [];
    const upstream = new AbortController();
    const queue = new ChangeQueue(new AbortController().signal, () => {});
    const forwarder = new EventForwarder(queue, undefined!, upstream, "a", (error) => void endings.push(error));
    const { setTimeout } = globalThis;
    globalThis.setTimeout = ((action: () => void) => void timers.push(action)) as never;
    try {
      forwarder.expectEnd(4000);
      timers.shift()!();
      for (const part of ['{"type":', '"BOOK', 'MARK"']) {
        forwarder.data(Buffer.from(part));
        timers.shift()!();
      }
      assertEquals(endings, []);
      timers.shift()!();
    } finally {
      globalThis.setTimeout = setTimeout;
    }
    assert(endings[0] instanceof EndpointError);
    assertEquals([upstream.signal.aborted, timers], [true, []]);
  });
});
