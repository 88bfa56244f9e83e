import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { Traffic } from "../../src/transport/traffic.ts";
import { sleep } from "../support/apps.ts";

describe("the traffic on a link", () => {
  it("counts a request as alive while one ahead of it moves, and not for one behind it", async () => {
    const traffic = new Traffic();
    const [ahead, middle, behind] = [traffic.begin(10), traffic.begin(10), traffic.begin(10)];
    const began = middle.movedAt;
    await sleep(15);
    behind.onDownload();
    assertEquals(middle.movedAt, began);
    ahead.onDownload();
    assertEquals(middle.movedAt, ahead.movedAt);
  });

  it("expects silence for as long as the uploads ahead may take", () => {
    const traffic = new Traffic();
    const large = traffic.begin(1_000_000);
    const small = traffic.begin(100);
    assert(small.quietUntil - small.movedAt >= 8000);
    large.onEnd();
    small.onEnd();
    assertEquals(traffic.backlogMs, 0);
  });

  it("learns the link's speed from a large request, and forgets it when one is given up", () => {
    const traffic = new Traffic();
    const assumedMs = traffic.uploadMs(100_000);
    traffic.recordUpload(100, 1);
    assertEquals(traffic.uploadMs(100_000), assumedMs);
    traffic.recordUpload(100_000, 10);
    assertEquals(traffic.uploadMs(100_000), 20);
    traffic.recordUpload(100_000, undefined);
    assertEquals(traffic.uploadMs(100_000), assumedMs);
  });
});
