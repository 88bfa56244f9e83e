import assert from "node:assert/strict";
import type { Topic } from "../behaviour.ts";
import { fails, namesOf } from "../assertions.ts";

/** The least integer that a `number` cannot hold. */
const ODD = 2n ** 53n + 1n;

/** Checks of the store option `bigint`. */
export const bigints: Topic = {
  async "a 64-bit integer keeps every digit through each read and write"(f) {
    const { items } = await f.connect({ bigint: true });
    const data = { serial: ODD, range: [-(2n ** 63n), { most: 2n ** 63n - 1n }], text: `:${ODD}`, small: 1, half: 0.5 };
    const saved = await items.create(f.id("a"), data);
    assert.deepEqual(saved.data, data);
    await items.save(saved.id, (await items.get(saved.id)).data);
    assert.deepEqual((await items.query(f.all)).items[0].data, data);
    assert.deepEqual((await items.cache(f.all).get(saved.id)).data, data);

    const same = await items.update(saved.id, (data) => data);
    const next = await items.update(saved.id, (data) => ({ serial: data.serial as bigint + 1n }), { hint: same });
    assert.deepEqual((await items.delete(saved.id)).data, { serial: ODD + 1n });

    const seen = [];
    for await (const event of items.watch(f.all, { after: saved.revision })) {
      if (event.type !== "bookmark") seen.push([event.type, event.entry.data]);
      if (event.type === "deleted") break;
    }
    assert.deepEqual(seen, [["modified", data], ["modified", next.data], ["deleted", next.data]]);
  },

  async "an integer is a number within the safe range and a bigint past it, however it was given"(f) {
    const { items } = await f.connect({ bigint: true });
    const saved = await items.save(f.id("a"), { list: [5n, 2n ** 53n - 1n, 2 ** 53, -(2 ** 53), 1e21] });
    assert.deepEqual(saved.data, { list: [5, 2 ** 53 - 1, 2n ** 53n, -(2n ** 53n), 1e21] });
    assert.deepEqual(await items.get(saved.id), saved);
  },

  async "an integer past 64 bits is kept or refused, never changed"(f) {
    const { items } = await f.connect({ bigint: true });
    for (const [name, serial] of Object.entries({ a: 2n ** 63n + 1n, b: -(10n ** 30n), c: 7n ** 500n })) {
      const saved = await items.save(f.id(name), { serial }).catch((error) => assert.equal(error.code, "invalid"));
      assert.deepEqual((await items.find(f.id(name)))?.data, saved ? { serial } : undefined);
    }
  },

  async "a filter tells neighbours apart, in pages and in a cache's index"(f) {
    const { items } = await f.connect({ bigint: true });
    const serials = { a: ODD - 1n, b: ODD, c: ODD, d: 5, e: String(ODD) };
    for (const [name, serial] of Object.entries(serials)) await items.save(f.id(name), { serial });
    const cache = items.cache(f.all, { indexes: ["serial"] });
    for (const [value, names] of [[ODD, ["b", "c"]], [ODD - 1n, ["a"]], [2 ** 53, ["a"]], [5n, ["d"]]] as const) {
      assert.deepEqual(namesOf((await items.query(f.where("serial", value))).items), names);
      assert.deepEqual(namesOf((await cache.query(f.where("serial", value))).items), names);
    }
    const page = await items.query(f.where("serial", ODD), { limit: 1 });
    await fails(items.query(f.where("serial", ODD - 1n), { continue: page.continue }), "invalid");
    assert.equal((await items.deleteAll(f.where("serial", ODD))).count, 2);
  },

  async "without the option, a read rounds, and an update or a bigint is refused"(f) {
    const { id } = await (await f.connect({ bigint: true })).items.save(f.id("a"), { serial: ODD });
    assert.deepEqual((await f.items.get(id)).data, { serial: 2 ** 53 });
    await fails(f.items.update(id, (data) => data), "corrupt");
    await fails(f.items.save(id, { serial: ODD }), "invalid", /bigint: true/);
    await fails(f.items.query(f.where("serial", ODD)), "invalid", /bigint: true/);
  },
};
