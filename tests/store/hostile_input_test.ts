import { assert, assertEquals, assertInstanceOf, assertRejects, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { inspect } from "node:util";
import * as fc from "fast-check";
import { ConflictError, CorruptError, InvalidError, openStore, TooLargeError } from "../../mod.ts";
import { parseEtcdUrl } from "../../src/backends/etcd/open.ts";
import { ResourceLayout } from "../../src/store/layout/resource_layout.ts";
import { Tokens } from "../../src/store/read/token.ts";
import { app, APPS } from "../support/apps.ts";

const SEEDED = { seed: 20261220, numRuns: 500 };
const text = fc.oneof(fc.string(), fc.string({ unit: "binary" }));

/** `original` with one character replaced, dropped or added. */
const damaged = (original: string) =>
  fc.tuple(fc.nat(original.length), fc.nat(1), fc.string({ maxLength: 1 }))
    .map(([at, dropped, added]) => original.slice(0, at) + added + original.slice(at + dropped))
    .filter((changed) => changed !== original);

describe("hostile input", () => {
  it("in a token or cursor round-trips, or is refused if damaged", () => {
    const tokens = new Tokens("cursor", "query");
    const revision = fc.bigInt(1n, 2n ** 70n).map(String);
    const position = fc.oneof(
      fc.record({ revision, afterKey: text.filter(Boolean), changeCount: fc.constant(undefined) }),
      fc.record({
        revision,
        afterKey: fc.constant(undefined),
        changeCount: fc.option(fc.integer({ min: 1 }), { nil: undefined }),
      }),
    );
    fc.assert(
      fc.property(position.chain((one) => fc.tuple(fc.constant(one), damaged(tokens.write(one)))), ([one, bad]) => {
        assertEquals(tokens.read(tokens.write(one)), { ...one });
        assertThrows(() => tokens.read(bad), InvalidError);
        assertThrows(() => new Tokens("cursor", "another").read(tokens.write(one)), InvalidError);
        assertThrows(() => new Tokens("continue token", "query").read(tokens.write(one)), InvalidError);
      }),
      SEEDED,
    );
  });

  it("in an ETag, token or cursor changes nothing", async () => {
    await using store = await openStore("memory:");
    const saved = await store.save(app("a"), { n: 1 });
    await fc.assert(
      fc.asyncProperty(fc.oneof(text, damaged(saved.etag)), async (bad) => {
        const error = await assertRejects(() => store.save(app("a"), { n: 2 }, { etag: bad }));
        assert(error instanceof ConflictError || error instanceof InvalidError);
        await assertRejects(() => store.query(APPS, { continue: bad }), InvalidError);
        if (!/^\d+$/.test(bad)) await assertRejects(() => store.watch(APPS, { after: bad }).next(), InvalidError);
      }),
      SEEDED,
    );
    assertEquals(await store.get(app("a")), saved);
  });

  it("in an etcd URL is data once encoded", () => {
    fc.assert(
      fc.property(text, text, text, (username, password, prefix) => {
        const [user, secret, path] = [username, password, prefix].map(encodeURIComponent);
        const parsed = parseEtcdUrl(`etcd://${user}:${secret}@a:1,[::1]:2?prefix=${path}`);
        assertEquals(parsed, { secure: false, endpoints: ["a:1", "[::1]:2"], username, password, prefix });
      }),
      SEEDED,
    );
  });

  it("in an etcd URL's parameters is named only if it is plainly a name", () => {
    const refuses = (rest: string, text: string) =>
      assertThrows(() => parseEtcdUrl(`etcd://${rest}`), InvalidError, text);
    refuses("app:secret@a:1?discovery=true", 'unknown parameter, "discovery".');
    refuses("a:1?password=secret", 'unknown parameter, "password".');
    refuses("a:1?prefix", "no value for prefix");
    for (const rest of ["app:sec?ret=x", "a:1?secret", "a:1?secret==", "a:1?hunter2=x"]) {
      refuses(rest, "unknown parameter.");
    }
  });

  it("in a URL is an InvalidError that never shows the password", async () => {
    // Opening contacts nobody, so these names are never looked up.
    const url = damaged("etcd://app:hunter2secret@localhost:2379,[::1]:2379?prefix=a/").filter((one) =>
      one.includes("hunter2")
    );
    await fc.assert(
      fc.asyncProperty(fc.oneof(url, text), async (one) => {
        await openStore(one).then((store) => store.close(), (error) => {
          assertInstanceOf(error, InvalidError);
          assert(!inspect(error).includes("hunter2"), error.message);
        });
      }),
      SEEDED,
    );
  });

  it("in a stored value is an entry or a CorruptError", () => {
    const layout = new ResourceLayout({ maxValueBytes: 1000, exactNumbers: true });
    const envelope = fc.record({ ID: fc.jsonValue(), Data: fc.jsonValue(), APIVersion: fc.jsonValue() }).map((one) =>
      JSON.stringify(one)
    );
    const good = layout.draft(app("a"), { a: [1, "b"] }, {}).value as string;
    fc.assert(
      fc.property(fc.oneof(text, fc.uint8Array(), fc.json(), envelope, damaged(good)), (value) => {
        let entry;
        try {
          entry = layout.decode({ key: "scope|/|/a/b/", value, revision: "1" });
        } catch (error) {
          assertInstanceOf(error, CorruptError);
          return assertEquals([error.key, error.id], ["scope|/|/a/b/", "/a/b"]);
        }
        assertEquals([typeof entry.id, typeof entry.data, typeof (entry.apiVersion ?? "")], [
          "string",
          "object",
          "string",
        ]);
      }),
      SEEDED,
    );
  });

  it("past a limit is refused before it is walked, and quoted only in part", async () => {
    await using store = await openStore("memory:");
    let doubling: unknown = "ha";
    for (let level = 0; level < 100; level++) doubling = [doubling, doubling];
    await assertRejects(() => store.save(app("a"), { doubling }), TooLargeError);
    await assertRejects(() => store.save(app("a"), { sparse: new Array(2 ** 31) }), InvalidError, "data.sparse[0]");

    const long = "/a".repeat(20_000_000);
    for (
      const call of [
        () => store.get(long),
        () => store.query({ rootScope: long }),
        () => store.query(APPS, { continue: long }),
      ]
    ) {
      assert((await assertRejects(call, InvalidError)).message.length < 1000);
    }
    assertEquals(await store.count(APPS), 0);
  });

  it("in an id cannot drive a terminal through an error", async () => {
    await using store = await openStore("memory:");
    const { message } = await assertRejects(() => store.get("/a/\x1b[2J\x9b0m\n"), InvalidError);
    assert(!/\p{Cc}/u.test(message), message);
  });
});
