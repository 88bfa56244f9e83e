import assert from "node:assert/strict";
import type { Topic } from "../behaviour.ts";
import { fails, nameOf, namesOf } from "../assertions.ts";
import type { Doc } from "../fixture.ts";

const MIB = 1024 * 1024;

function nested(depth: number): Doc {
  return depth === 1 ? {} : { inner: nested(depth - 1) };
}

/** Checks of which values and names can be stored, and that they come back unchanged. */
export const values: Topic = {
  async "any JSON comes back as it went in"(f) {
    const data = {
      text: 'é😀\u0000\u2028\ufffd"\\<&>',
      numbers: [0, -1, 0.1, 1e-7, 1e21, Number.MAX_SAFE_INTEGER, Number.MAX_VALUE, Number.MIN_VALUE],
      empties: [null, "", [], {}, false],
      nothing: null,
      "": { "a.b": 1, "a/b": 2 },
      metadata: { name: 5, resourceVersion: "x" },
      kind: null,
    };
    await f.items.save(f.id("a"), data);
    await f.items.save(f.id("b"), {});
    assert.deepEqual((await f.items.get(f.id("a"))).data, data);
    assert.deepEqual((await f.items.get(f.id("b"))).data, {});
  },

  async "a lone surrogate in the data is kept or refused, never changed"(f) {
    const data = { text: "a\ud800b" };
    const saved = await f.items.save(f.id("a"), data).catch((error) => assert.equal(error.code, "invalid"));
    assert.deepEqual((await f.items.find(f.id("a")))?.data, saved ? data : undefined);
  },

  async "__proto__ is an ordinary property"(f) {
    const json = '{"__proto__":{"polluted":true}}';
    await f.items.save(f.id("a"), JSON.parse(json));
    await f.items.save(f.id("b"), {});
    const { data } = await f.items.update(f.id("a"), (data) => data);
    assert.equal(JSON.stringify(data), json);
    assert.equal(data.polluted, undefined);
    assert.deepEqual(namesOf((await f.items.query(f.where("__proto__.polluted", true))).items), ["a"]);
    assert.equal(await f.items.count(f.where("__proto__.__proto__", null)), 0);
  },

  async "every entry is the caller's own copy"(f) {
    const list = [1];
    const saving = f.items.save(f.id("a"), { list });
    list.push(2);
    const saved = await saving;
    for (const entry of [saved, await f.items.get(saved.id), ...(await f.items.query(f.all)).items]) {
      assert.deepEqual(entry.data, { list: [1] });
      (entry.data.list as number[]).push(3);
    }
    assert.deepEqual((await f.items.get(saved.id)).data, { list: [1] });
    assert.deepEqual(list, [1, 2]);
  },

  async "what JSON would change is refused, by its path"(f) {
    const cycle: Doc = {};
    cycle.self = cycle;
    for (const bad of [NaN, Infinity, 1n, new Map(), new Date(), () => {}, [undefined], cycle]) {
      await fails(f.items.save(f.id("a"), { spec: { bad } }), "invalid", /spec\.bad/);
    }
    assert.equal(await f.items.count(f.all), 0);
  },

  async "nesting stops at 200 levels"(f) {
    await f.items.save(f.id("a"), nested(200));
    await fails(f.items.save(f.id("a"), nested(201)), "invalid");
    assert.deepEqual((await f.items.get(f.id("a"))).data, nested(200));
  },

  async "a value stops at 1 MiB, counted in bytes"(f) {
    const text = "x".repeat(MIB - '{"text":""}'.length);
    const { id } = await f.items.save(f.id("a"), { text });
    await fails(f.items.save(id, { text: text + "x" }), "too_large");
    await fails(f.items.update(id, () => ({ text: "é" + text.slice(1) })), "too_large");
    assert.ok((await f.items.delete(id)).data.text === text);

    const { items } = await f.connect({ maxValueBytes: MIB + 1 });
    await items.save(id, { text: text + "x" });
    await items.delete(id);
  },

  async "an id stops at 4 KiB"(f) {
    const id = f.id("x".repeat(4096 - f.id("").length));
    const saved = await f.items.save(id, {});
    assert.deepEqual(await f.items.get(id), saved);
    assert.deepEqual((await f.items.query(f.all)).items, [saved]);
    await fails(f.items.save(id + "x", {}), "invalid");
  },

  async "a name is only ever text"(f) {
    const names = ["a b", "a%2fb", "a'; drop table x;--", 'a"b', "a,b=c", "a?b#c", "a_b", "a-b", "a*", "a\\b", "é"];
    const saved = await f.seed(names);
    assert.deepEqual(await Promise.all(saved.map(({ id }) => f.items.get(id))), saved);
    assert.deepEqual(namesOf((await f.items.query(f.all)).items), names.sort());
    for (const name of ["a\u0000", "a\nb", "\ud800"]) await fails(f.items.save(f.id(name), {}), "invalid");
  },

  async "keys sort by their UTF-8 bytes, beyond the BMP too"(f) {
    const sorted = ["a", "z", "é", "\ue000", "\uffee", "😀"];
    await f.seed([...sorted].reverse());
    const paged = (await f.pages(f.all, 1)).flatMap(({ items }) => items);
    assert.deepEqual(namesOf(paged), [...sorted].sort());
    if (f.guarantees("key-order")) assert.deepEqual(paged.map(nameOf), sorted);
    assert.deepEqual((await f.items.cache(f.all).query()).items.map(nameOf), sorted);
  },
};
