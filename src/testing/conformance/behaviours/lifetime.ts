import assert from "node:assert/strict";
import type { Topic } from "../behaviour.ts";
import { assertReached, collect, fails } from "../assertions.ts";
import type { Fixture } from "../fixture.ts";

function everyCall(f: Fixture, options: { signal?: AbortSignal }): (() => Promise<unknown>)[] {
  const id = f.id("a");
  return [
    () => f.items.get(id, options),
    () => f.items.find(id, options),
    () => f.items.create(f.id("b"), {}, options),
    () => f.items.save(id, {}, options),
    () => f.items.update(id, () => ({}), options),
    () => f.items.delete(id, options),
    () => f.items.deleteAll(f.all, options),
    () => f.items.query(f.all, options),
    () => f.items.count(f.all, options),
    () => collect(f.items.scan(f.all, options)),
    () => f.watch(f.all, options).next(),
    async () => await f.items.cache(f.all, options).ready(),
    () => f.store.keyspace(f.unique).append("main", {}, options),
    () => f.store.status(options),
  ];
}

/** Checks of aborting a call, closing a store and `status`. */
export const lifetime: Topic = {
  async "an aborted call rejects with its signal's reason, and changes nothing"(f) {
    const saved = await f.seed("a");
    const reason = new Error("enough");
    for (const call of everyCall(f, { signal: AbortSignal.abort(reason) })) {
      await assert.rejects(call, (error) => error === reason);
    }
    const controller = new AbortController();
    const stuck = () => (controller.abort(reason), new Promise<never>(() => {}));
    await assert.rejects(f.items.update(f.id("a"), stuck, { signal: controller.signal }), (error) => error === reason);
    assert.deepEqual((await f.items.query(f.all)).items, saved);
  },

  async "a closed store refuses every call, and other clients go on"(f) {
    const saved = await f.seed("a");
    const other = await f.connect();
    const cache = f.items.cache(f.all);
    await cache.ready();
    await Promise.all([f.store.close(), f.store[Symbol.asyncDispose]()]);
    for (const call of [...everyCall(f, {}), () => cache.get(f.id("a"))]) await fails(call(), "closed");
    assert.deepEqual((await other.items.query(f.all)).items, saved);
  },

  async "status reports every endpoint, and leaves the floor alone"(f) {
    const [{ revision }] = await f.seed("a");
    const { store, spy } = await f.connect();
    await f.eventually("every endpoint has the write", async () => {
      return (await store.status()).every((one) => BigInt(one.revision ?? 0) >= BigInt(revision));
    });
    const statuses = await store.status();
    assert.deepEqual(
      statuses.map(({ endpoint, healthy, current }) => [endpoint, healthy, current]),
      spy.endpoints.map(({ name }, i) => [name, true, i === 0]),
    );
    for (const status of statuses) assertReached(status.revision!, revision);
    assert.equal(store.revision, "0");
  },
};
