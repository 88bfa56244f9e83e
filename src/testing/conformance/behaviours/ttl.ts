import assert from "node:assert/strict";
import type { Topic } from "../behaviour.ts";
import { assertNewer, fails, nameOf, namesOf } from "../assertions.ts";
import type { Doc, Fixture } from "../fixture.ts";

const SHORT = 2;
const LONG = 600;
/** The factor by which a backend may round a TTL up, to share a lease. */
const MAX_ROUNDING = 1.25;

const change = (): Doc => ({ n: 1 });

async function ttlOf(f: Fixture, id: string): Promise<number | undefined> {
  let seconds: number | undefined;
  await f.items.update(id, (data, meta) => (seconds = meta.ttl, data));
  return seconds;
}

async function assertTtl(f: Fixture, id: string, expected: number): Promise<void> {
  const seconds = await ttlOf(f, id);
  assert.ok(
    seconds! > expected - 60 && seconds! <= expected * MAX_ROUNDING,
    `The TTL is ${seconds}, not about ${expected}`,
  );
}

/** Checks of TTLs and expiry. */
export const ttl: Topic = {
  async "update tells what remains, and keeps it unless told otherwise"(f) {
    const hint = await f.items.create(f.id("a"), {}, { ttl: LONG });
    const { id } = hint;
    await f.items.update(id, change, { hint });
    await assertTtl(f, id, LONG);
    await f.items.update(id, () => ({ n: 2 }));
    await assertTtl(f, id, LONG);
    await f.items.update(id, (data, meta) => (meta.ttl = LONG * 10, data));
    await assertTtl(f, id, LONG * 10);
    const latest = await f.items.update(id, (data) => data, { ttl: LONG });
    await f.items.update(id, (_, meta) => ({ expires: meta.ttl !== undefined }), { hint: latest });
    assert.deepEqual((await f.items.get(id)).data, { expires: true });
    await f.items.update(id, (data, meta) => (meta.ttl = undefined, data));
    assert.equal(await ttlOf(f, id), undefined);
  },

  // One case, so that there is one wait.
  async "entries expire, never early, and only those whose latest write said so"(f) {
    const after = await f.bumpRevision();
    const { advance } = f.options;
    const began = Date.now();
    const short = (name: string) => f.items.create(f.id(name), { n: 0 }, { ttl: SHORT });
    await Promise.all([
      short("created"),
      f.items.save(f.id("saved"), { n: 0 }, { ttl: SHORT }),
      f.items.update(f.id("initial"), (data) => data, { initial: { n: 0 }, ttl: SHORT }),
      short("kept").then(({ id }) => f.items.update(id, change)),
      f.items.save(f.id("given"), {}).then(({ id }) => f.items.update(id, change, { ttl: SHORT })),
      short("extended").then(({ id }) => f.items.update(id, change, { ttl: LONG })),
      short("removed").then(({ id }) => f.items.update(id, change, { ttl: 0 })),
      short("replaced").then(({ id }) => f.items.save(id, {})),
      short("recreated").then(({ id }) => f.items.delete(id)).then(({ id }) => f.items.create(id, {})),
      f.items.save(f.id("refused"), {}).then(() => fails(short("refused"), "already_exists")),
    ]);
    const { items, revision } = await f.items.query(f.all);
    const expiring = ["created", "given", "initial", "kept", "saved"];
    const surviving = ["extended", "recreated", "refused", "removed", "replaced"];
    const cache = f.items.cache(f.all);

    if (advance) {
      await advance(SHORT - 0.01);
      assert.equal(await f.items.count(f.all), 10);
      await advance(SHORT);
    }
    const watch = f.watch(f.all, { after });
    const expired: string[] = [];
    while (expired.length < expiring.length) {
      const [{ type, entry }] = await watch.take(1);
      if (type !== "deleted" || nameOf(entry) === "recreated" && BigInt(entry.revision) <= BigInt(revision)) continue;
      assert.ok(advance || Date.now() - began >= SHORT * 1000, `${entry.id} expired early`);
      const last = items.find(({ id }) => id === entry.id);
      if (last) {
        assert.deepEqual(entry.data, last.data);
        assertNewer(entry.revision, revision);
      }
      expired.push(nameOf(entry));
    }
    assert.deepEqual(expired.sort(), expiring);
    assert.deepEqual(namesOf((await f.items.query(f.all)).items), surviving);
    assert.deepEqual(namesOf((await cache.query()).items), surviving);
    await fails(f.items.get(f.id("created")), "not_found");
    await f.items.create(f.id("created"), {});
    assert.equal(await ttlOf(f, f.id("created")), undefined);
  },

  async "get tells what remains, on request"(f) {
    const saved = await f.items.save(f.id("a"), {}, { ttl: LONG }), [lasting] = await f.seed("b");
    const cache = f.items.cache(f.all);
    await cache.ready();
    for (const reader of [f.items, cache]) {
      const { ttl, ...entry } = await reader.get(saved.id, { withTtl: true });
      assert.ok(Number.isInteger(ttl) && ttl! > LONG - 60 && ttl! <= LONG * MAX_ROUNDING, `The TTL is ${ttl}`);
      assert.deepEqual([entry, await reader.get(saved.id)], [saved, saved]);
      assert.deepEqual(await reader.find(lasting.id, { withTtl: true }), lasting);
      assert.equal(await reader.find(f.id("missing"), { withTtl: true }), undefined);
    }
  },
};
