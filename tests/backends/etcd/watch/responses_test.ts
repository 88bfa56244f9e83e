import { assertEquals, assertRejects } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { Buffer } from "node:buffer";
import { CompactedError } from "../../../../mod.ts";
import { Keys } from "../../../../src/backends/etcd/keys.ts";
import { Progress, reportsProgressSoundly } from "../../../../src/backends/etcd/watch/progress.ts";
import { Watcher } from "../../../../src/backends/etcd/watch/watcher.ts";
import { selectPrefix } from "../../../../src/resource/selection.ts";

function put(key: string, mod_revision: string, version = "1") {
  return { type: "Put", kv: { key: Buffer.from(key), value: Buffer.alloc(0), mod_revision, version, lease: "0" } };
}

function newWatcher() {
  const request = { selection: selectPrefix("/"), after: "1", signal: new AbortController().signal };
  return new Watcher(request, new Keys(""), () => {});
}

async function batchesOf({ queue }: Watcher) {
  queue.end();
  const batches = [];
  for await (const { changes, revision } of queue) batches.push([revision, ...changes.map(({ key }) => key)]);
  return batches;
}

describe("etcd's watch responses", () => {
  it("give whole revisions, and no progress between two fragments", async () => {
    const watcher = newWatcher();
    watcher.receive({ events: [put("/a", "2"), put("/b", "3")], fragment: true } as never);
    watcher.progress("9");
    watcher.receive({ events: [put("/c", "3")], fragment: false } as never);
    assertEquals(await batchesOf(watcher), [["2", "/a"], ["3", "/b", "/c"]]);
  });

  it("are a CompactedError when a change has lost its previous value", async () => {
    const watcher = newWatcher();
    watcher.receive({ events: [put("/a", "3", "2")], fragment: false } as never);
    await assertRejects(() => batchesOf(watcher), CompactedError);
  });

  it("are a CompactedError when a deletion that was asked for again does not come", async () => {
    const watcher = newWatcher(), asked: string[] = [];
    watcher.catchUp = { until: "9", restart: (after) => asked.push(after) };
    watcher.receive({ events: [put("/a", "2", "2"), { ...put("/a", "3"), type: "Delete" }], fragment: false } as never);
    watcher.receive({ events: [put("/b", "4")], fragment: false } as never);
    assertEquals(asked, ["2"]);
    await assertRejects(() => batchesOf(watcher), CompactedError);
  });
});

describe("a requested progress report", () => {
  it("is trusted only from a release that keeps it behind the events", () => {
    const sound = ["3.4.31", "3.5.13", "3.6.0", "4.0.0"];
    const unsound = ["3.3.27", "3.4.23", "3.4.30", "3.5.12", ""];
    assertEquals([...sound, ...unsound].filter(reportsProgressSoundly), sound);
  });

  it("does not speak for a watch that may have joined after it was made", () => {
    const progress = new Progress(() => {});
    progress.request();
    const registration = progress.register();
    progress.reported();
    assertEquals(progress.covers(registration, "6"), false);
    registration.revision = "5";
    assertEquals([progress.covers(registration, "5"), progress.covers(registration, "6")], [false, true]);
    progress.request();
    progress.reported();
    assertEquals(progress.covers(registration, "5"), true);
  });
});
