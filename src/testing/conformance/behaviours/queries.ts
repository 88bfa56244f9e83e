import assert from "node:assert/strict";
import type { FilterValue } from "../../../resource/filter.ts";
import type { Topic } from "../behaviour.ts";
import { assertReached, byId, collect, fails, namesOf, times } from "../assertions.ts";

/** Checks of queries, filters and paging. */
export const queries: Topic = {
  async "an empty result still has a revision"(f) {
    const before = await f.bumpRevision();
    const page = await f.items.query(f.all, { limit: 1 });
    assert.deepEqual(page, { items: [], revision: page.revision });
    assertReached(page.revision, before);
    assert.deepEqual([await f.items.count(f.all), await collect(f.items.scan(f.all))], [0, []]);
  },

  async "query, scan and count agree"(f) {
    const saved = byId(await f.seed("cab"));
    await f.bumpRevision();
    const { items, ...rest } = await f.items.query(f.all);
    assert.deepEqual(f.guarantees("key-order") ? items : byId(items), saved);
    assert.deepEqual(Object.keys(rest), ["revision"]);
    assert.deepEqual(await collect(f.items.scan(f.all)), items);
    assert.equal(await f.items.count(f.all), 3);
  },

  async "a filter is exact equality on own properties"(f) {
    const values = [1, "1", true, null, "Web", "web", { v: 1 }, [1], undefined];
    await f.seed("abcdefghi", (n) => ({ n, spec: { v: values[n] } }));
    const expectations: [string, FilterValue, string][] = [
      ["spec.v", 1, "a"],
      ["spec.v", "1", "b"],
      ["spec.v", true, "c"],
      ["spec.v", null, "d"],
      ["spec.v", "web", "f"],
      ["spec.v.v", 1, "g"],
      ["spec.v.0", 1, ""],
      ["spec.v.length", 3, ""],
      ["spec.constructor.name", "Object", ""],
      ["no.such.path", null, ""],
    ];
    for (const [field, value, names] of expectations) {
      const query = f.where(field, value);
      assert.deepEqual(namesOf((await f.items.query(query)).items), [...names], `${field} = ${value}`);
      assert.equal(await f.items.count(query), names.length);
    }
    const both = (n: number) => ({ ...f.all, filters: [{ field: "spec.v", value: 1 }, { field: "n", value: n }] });
    assert.deepEqual([await f.items.count(both(0)), await f.items.count(both(1))], [1, 0]);
  },

  async "pages of any size hold each entry once, and tell what remains"(f) {
    await f.seed("abcdef");
    const { items } = await f.items.query(f.all);
    for (const limit of [1, 2, 4, 6, 7]) {
      const pages = await f.pages(f.all, limit);
      assert.deepEqual(
        pages.map((page) => page.items),
        times(Math.ceil(6 / limit), (i) => items.slice(i * limit, (i + 1) * limit)),
      );
      for (const [i, { remaining }] of pages.entries()) {
        if (remaining === undefined && !f.guarantees("remaining")) continue;
        assert.equal(remaining, i === pages.length - 1 ? undefined : 6 - (i + 1) * limit);
      }
    }
  },

  async "filtered pages hold each match once, wherever it falls"(f) {
    await f.seed("abcdef");
    const ids = (await f.items.query(f.all)).items.map(({ id }) => id);
    const places = { first: [0], last: [5], ends: [0, 5], middle: [2, 3], most: [0, 2, 3, 4] };
    for (const [place, id] of ids.entries()) {
      await f.items.save(
        id,
        Object.fromEntries(Object.entries(places).map(([name, at]) => [name, at.includes(place)])),
      );
    }
    for (const [name, at] of Object.entries(places)) {
      for (const limit of [1, 2, 6]) {
        const pages = await f.pages(f.where(name, true), limit);
        assert.deepEqual(pages.flatMap(({ items }) => items.map(({ id }) => id)), at.map((place) => ids[place]));
        for (const { items } of pages.slice(0, -1)) assert.equal(items.length, limit);
      }
    }
  },

  async "a listing shows what another client has just done, and none after it shows less"(f) {
    const { items: other } = await f.connect();
    for (const write of [() => other.save(f.id("a"), {}), () => other.delete(f.id("a"))]) {
      const { revision } = await write();
      const expected = (await other.query(f.all)).items;
      for (const consistency of ["linearizable", "serializable"] as const) {
        const page = await f.items.query(f.all, { consistency });
        assert.deepEqual(page.items, expected);
        assertReached(page.revision, revision);
      }
    }
  },

  async "all pages come from one snapshot"(f) {
    const saved = await f.seed("bdfh");
    const pages = await f.pages(f.all, 1, async () => {
      await f.items.deleteAll(f.all);
      await f.seed("adi");
    });
    assert.deepEqual(byId(pages.flatMap(({ items }) => items)), saved);
    assert.equal(new Set(pages.map(({ revision }) => revision)).size, 1);
  },

  async "long listings keep to one snapshot, and find rare matches"(f) {
    const save = (n: number) => f.items.save(f.id(`k${n}`), { n, rare: n % 70 === 9 });
    const saved = byId(await Promise.all(times(150, save)));
    const pages = await f.pages(f.where("rare", true), 2);
    assert.deepEqual(pages.map(({ items, remaining }) => [items.length, remaining]), [[2, undefined], [1, undefined]]);
    assert.deepEqual(namesOf(pages.flatMap(({ items }) => items)), ["k149", "k79", "k9"]);
    assert.equal(await f.items.count(f.all), 150);

    const scanned = [];
    for await (const entry of f.items.scan(f.all)) {
      if (scanned.push(entry) === 1) await f.items.deleteAll(f.where("rare", true));
    }
    assert.deepEqual(byId(scanned), saved);
  },

  async "a token works for another client, with another limit, and twice"(f) {
    await f.seed("abcd");
    const { items } = await f.items.query(f.all);
    const first = await f.items.query(f.all, { limit: 1 });
    const other = await f.connect();
    assert.deepEqual((await other.items.query(f.all, { continue: first.continue })).items, items.slice(1));
    assert.deepEqual((await other.items.query(f.all, { continue: first.continue, limit: 2 })).items, items.slice(1, 3));
  },

  async "a damaged or foreign token is invalid"(f) {
    await f.seed("abc");
    const token = (await f.items.query(f.all, { limit: 1 })).continue!;
    const altered = token.slice(0, 4) + (token[4] === "1" ? "2" : "1") + token.slice(5);
    for (const damaged of ["", "nonsense", token.slice(0, -1), token + "a", altered]) {
      await fails(f.items.query(f.all, { continue: damaged }), "invalid");
    }
    await fails(f.items.query(f.group("main2"), { continue: token }), "invalid");
    await fails(f.items.query(f.where("n", 1), { continue: token }), "invalid");
    await fails(f.items.query(f.all, { continue: token, at: await f.bumpRevision() }), "invalid");
  },

  async "a bad limit, revision or filter is invalid"(f) {
    for (const options of [{ limit: 0 }, { limit: -1 }, { limit: 1.5 }, { at: "0" }, { at: "abc" }]) {
      await fails(f.items.query(f.all, options), "invalid");
    }
    await fails(f.items.query(f.where("a..b", 1)), "invalid");
    await fails(f.items.count(f.where("a", {} as never)), "invalid");
    await fails(collect(f.items.scan(f.where("a", NaN))), "invalid");
  },

  async "at reads an exact revision, below the floor too"(f) {
    const empty = await f.bumpRevision();
    const [a1, b, a2] = await f.seed("aba");
    const gone = await f.items.delete(b.id);
    const history = [[empty, []], [a1.revision, [a1]], [b.revision, [a1, b]], [gone.revision, [a2]]] as const;
    for (const [at, entries] of history) {
      const { items, revision } = await f.items.query(f.all, { at });
      assert.deepEqual([byId(items), revision], [entries, at]);
      assert.deepEqual(await collect(f.items.scan(f.all, { at, consistency: "serializable" })), items);
      assert.equal(await f.items.count(f.all, { at }), entries.length);
    }
    const first = await f.items.query(f.all, { at: b.revision, limit: 1 });
    const second = await f.items.query(f.all, { continue: first.continue });
    assert.deepEqual(byId([...first.items, ...second.items]), [a1, b]);
  },
};
