import assert from "node:assert/strict";
import { CorruptError } from "../../../errors.ts";
import { bytesCodec } from "../../../store/api/codec.ts";
import { kubernetesVersioner } from "../../../store/api/versioner.ts";
import { assertNewer, byId, collect, fails, namesOf, times } from "../assertions.ts";
import type { Check, Topic } from "../behaviour.ts";

type Pod = { metadata: { name: string; resourceVersion?: string; selfLink?: string }; phase?: string };

const bytes = (text: string) => new TextEncoder().encode(text);

const checks: Record<string, Check> = {
  async "keys are case-sensitive"(f) {
    const saved = await f.seed(["A", "a"]);
    assert.deepEqual(byId((await f.items.query(f.all)).items), saved);
    assert.equal(await f.items.count(f.group("MAIN")), 0);
  },

  async "a prefix matches whole segments"(f) {
    for (const key of ["pods/a", "pods/a/x", "pods/a/y/z", "pods/ab", "pods/a-b/x", "pods/a0"]) {
      await f.items.save(key, {});
    }
    for (const prefix of ["pods/a", "pods/a/", "/pods/a"]) {
      assert.deepEqual(namesOf((await f.items.query({ prefix })).items), ["x", "z"]);
    }
    assert.equal((await f.items.deleteAll({ prefix: "pods/a" })).count, 2);
    assert.equal(await f.items.count({}), 4);
  },

  async "nothing escapes its keyspace"(f) {
    const inner = f.store.keyspace(`${f.unique}/a`);
    await f.items.save("ab/key", {});
    await f.store.save(f.plane, {});
    for (const key of ["", "..", "../ab/key", "x/../../ab/key", "/key", "key/", "x//y", "."]) {
      await fails(inner.save(key, {}), "invalid");
      await fails(inner.find(key), "invalid");
    }
    await fails(inner.deleteAll({ prefix: ".." }), "invalid");
    await inner.save("key", 1);
    assert.equal((await f.items.get("a/key")).data, 1);
    assert.equal((await inner.deleteAll({})).count, 1);
    assert.deepEqual((await f.items.query({})).items.map(({ id }) => id), ["ab/key"]);
  },

  async "holds any JSON value, and no labels"(f) {
    const space = f.store.keyspace(f.unique);
    for (const data of [null, 0, "", false, [1, [2]]]) {
      await space.save("a", data);
      assert.deepEqual((await space.get("a")).data, data);
    }
    await fails(space.save("a", 1, { apiVersion: "v1" }), "invalid");
  },

  async "a codec stores any bytes, or none"(f) {
    const blobs = f.store.keyspace(f.unique, { codec: bytesCodec });
    const watch = f.read(blobs.watch({}));
    await watch.untilBookmark();
    const every = Uint8Array.from(times(256, (byte) => byte));
    for (const data of [new Uint8Array(), every, Uint8Array.of(0xc3), bytes('\ufeff{ "b": 1.0,"a":2}')]) {
      const saved = await blobs.save("a", data);
      assert.deepEqual(await blobs.get("a"), { ...saved, data });
      assert.deepEqual(await blobs.update("a", (same) => same), saved);
      assert.deepEqual((await blobs.query({})).items, [saved]);
      assert.deepEqual((await blobs.delete("a")).data, data);
      assert.deepEqual((await watch.expect("added a", "deleted a")).map(({ entry }) => entry.data), [data, data]);
    }
  },

  async "the versioner stamps what is read, and strips what is stored"(f) {
    const pods = f.store.keyspace<Pod>(f.unique, { versioner: kubernetesVersioner });
    const { data, revision } = await pods.create("a", { metadata: { name: "a", selfLink: "/a" } });
    assert.deepEqual(data, { metadata: { name: "a", resourceVersion: revision } });
    assert.deepEqual((await pods.query({})).items[0].data, data);
    assert.deepEqual((await f.items.get("a")).data, { metadata: { name: "a" } });
    assert.equal((await pods.update("a", () => ({ metadata: { name: "a", selfLink: "/b" } }))).revision, revision);

    const deleted = await pods.delete("a");
    assertNewer(deleted.revision, revision);
    assert.equal(deleted.data.metadata.resourceVersion, deleted.revision);
    assert.deepEqual((await f.read(pods.watch("a", { after: revision })).expect("deleted a"))[0].entry, deleted);
  },

  async "the versioner makes a set version a precondition"(f) {
    const pods = f.store.keyspace<Pod>(f.unique, { versioner: kubernetesVersioner });
    const { data } = await pods.create("a", { metadata: { name: "a" } });
    const running = await pods.save("a", { ...data, phase: "Running" });
    await fails(pods.save("a", data), "conflict");
    await fails(pods.update("a", () => data), "conflict");
    await fails(pods.save("b", data), "conflict");
    await fails(pods.create("b", data), "invalid");
    assert.deepEqual((await pods.query({})).items, [running]);
  },

  async "append makes keys that sort in order of creation, and never reuses one"(f) {
    const spaces = [f.store, (await f.connect()).store].map((store) => store.keyspace<number>(f.unique));
    const ids: string[] = [];
    for (let n = 0; n < 12; n++) {
      ids.push((await spaces[n % 2].append("queue", n)).id);
      if (n === 5) await spaces[0].deleteAll({ prefix: "queue" });
    }
    assert.deepEqual([...new Set(ids)].sort(), ids);
    assert.deepEqual(byId((await spaces[0].query({ prefix: "queue" })).items).map(({ data }) => data), [
      6,
      7,
      8,
      9,
      10,
      11,
    ]);
  },

  async "append reuses no key of entries that were ahead of the store's revision, as imported ones are"(f) {
    const space = f.store.keyspace<number>(f.unique), other = (await f.connect()).store.keyspace<number>(f.unique);
    const ids = [(await space.create("queue/00009000000000000000", 0)).id];
    // Only a backend that can commit keeps a mark, so on any other the last entry must stay.
    const keepsMarks = f.spy.endpoints[0].commit !== undefined;
    for (const appender of [other, space, other]) {
      if (keepsMarks) await space.deleteAll({ prefix: "queue" });
      ids.push((await appender.append("queue", 1)).id);
    }
    assert.deepEqual([...new Set(ids)].sort(), ids);
    assert.equal(await space.count({}), keepsMarks ? 1 : 4);
  },

  async "racing appends all land"(f) {
    const spaces = [f.store, (await f.connect()).store].map((store) => store.keyspace<number>(f.unique));
    const entries = byId(await Promise.all(times(12, (n) => spaces[n % 2].append("queue", n))));
    assert.deepEqual(byId((await spaces[0].query({})).items), entries);
    const ofFirstClient = entries.map(({ data }) => data).filter((n) => n % 2 === 0);
    assert.deepEqual(ofFirstClient, [0, 2, 4, 6, 8, 10]);
    if (!f.guarantees("append-order")) return;
    for (let i = 1; i < entries.length; i++) assert.ok(BigInt(entries[i].revision) >= BigInt(entries[i - 1].revision));
  },

  async "a corrupt value is a typed error, can be skipped, and can be deleted"(f) {
    const [a, hint, c] = await f.seed("abc");
    await f.store.keyspace(f.unique, { codec: bytesCodec }).save(f.id("b"), bytes("{oops"));
    await fails(f.items.get(f.id("b")), "corrupt");
    await fails(f.items.update(f.id("b"), () => ({})), "corrupt");
    await fails(f.items.update(f.id("b"), (data) => data, { hint }), "corrupt");
    await fails(f.items.delete(f.id("b"), { validate: () => {} }), "corrupt");
    await fails(f.items.query(f.all), "corrupt");
    await f.items.delete((await f.seed("d"))[0].id);
    const watch = f.watch(f.all, { after: c.revision });
    await fails(watch.take(1), "corrupt");
    assert.equal(await watch.next(), undefined);

    const reported: CorruptError[] = [];
    const onCorrupt = (error: CorruptError) => reported.push(error);
    assert.deepEqual(byId(await collect(f.items.scan(f.all, { onCorrupt }))), [a, c]);
    assert.deepEqual(reported.map((error) => [error instanceof CorruptError, error.id]), [[true, f.id("b")]]);
    assert.equal((await f.items.delete(f.id("b"))).data, undefined);
    assert.deepEqual(byId((await f.items.query(f.all)).items), [a, c]);
  },
};

/** Checks of keyspaces, which apply to plain keys only. */
export const keyspaces: Topic = Object.fromEntries(
  Object.entries(checks).map(([name, check]) => [name, { check, only: "plain keys" }]),
);
