import { assertEquals, assertMatch, assertStringIncludes } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { openStore } from "../../mod.ts";
import { times } from "../support/apps.ts";
import { app, GROUP, jsonLines, type Workspace, workspace } from "./support.ts";

const NUMBERS = '{"odd":9007199254740993,"far":[-123456789012345678901234567890,0.10000000000000000001,1e400],"n":1}';

/** The output of a command that must succeed. */
async function output(w: Workspace, args: string[], stdin?: string) {
  const { code, stdout, stderr } = await w.ratchet(args, { stdin });
  assertEquals(code, 0, stderr);
  return stdout;
}

describe("a number that JavaScript would round", () => {
  it("is exact in every command's output", async () => {
    using w = workspace();
    const commands = [["save", app("a"), "-d", NUMBERS], ["get", app("a")], ["query"], ["watch", "--limit", "1"]];
    for (const command of [...commands, ["query", "--filter", "odd=9007199254740993"], ["export"]]) {
      assertStringIncludes(await output(w, [...command, "--json"]), NUMBERS);
    }
    assertMatch(await output(w, ["get", app("a")]), /"odd": 9007199254740993,\n[^]* 0.10000000000000000001,\n/);
    assertEquals(await w.json(["query", "--count", "--filter", "odd=9007199254740992"]), [0]);
    assertStringIncludes(await output(w, ["delete", app("a"), "--json"]), NUMBERS);
  });

  it("survives export, import, copy and a pipe, and tells neighbours apart", async () => {
    using w = workspace();
    await w.json(["save", app("a"), "-d", NUMBERS]);
    await output(w, ["save", app("a")], await output(w, ["get", app("a"), "--json"]));
    const [imported, copied] = ["b.db", "c.db"].map((name) => `sqlite:${w.path(name)}`);
    const file = await output(w, ["export"]);
    await output(w, ["import", "-s", imported], file);
    await output(w, ["copy", imported, copied]);
    assertStringIncludes(await output(w, ["get", app("a"), "--json", "-s", copied]), NUMBERS);

    assertEquals((await w.json(["import"], { stdin: file }))[0].identical, 1);
    for (const [from, to] of [["740993", "740992"], ["00001,", "00002,"], ["1e400", "{}"]]) {
      assertEquals((await w.ratchet(["import"], { stdin: file.replace(from, to) })).code, 4);
    }
  });

  it("is exact from YAML, and is no object", async () => {
    using w = workspace();
    const yaml = "a: &a +9007199254740993\nb: [0x20000000000001, -.10000000000000000001, 1., 1e20, *a]";
    assertStringIncludes(
      await output(w, ["save", GROUP, "--json"], yaml),
      '{"a":9007199254740993,"b":[9007199254740993,-0.10000000000000000001,1,100000000000000000000,9007199254740993]}',
    );
    assertEquals((await w.ratchet(["save", GROUP, "-d", "1e400"])).code, 5);
    assertStringIncludes(await output(w, ["save", "a", "-k", "n", "-d", "1e400", "--json"]), '"data":1e400');
  });
});

describe("a whole entry that is piped into save", () => {
  for (const [id, ...place] of [[app("web")], ["queue/1", "-k", "jobs"]]) {
    it(`saves the data of ${id} on condition of its ETag`, async () => {
      using w = workspace();
      const labels = place.length > 0 ? [] : ["--api-version", "v1", "--content-type", "a/b"];
      await w.json(["save", id, ...place, "-d", '{"n":1}', ...labels]);
      const [read] = await w.json(["get", id, ...place]);
      const stdin = JSON.stringify({ ...read, data: { n: 2 } }, null, 2);
      const [saved] = await w.json(["save", id, ...place], { stdin });
      assertEquals(saved, { ...read, data: { n: 2 }, etag: saved.etag, revision: saved.revision });

      for (const stale of [read, { ...read, etag: undefined }, { ...read, revision: undefined }]) {
        assertEquals((await w.ratchet(["save", id, ...place], { stdin: JSON.stringify(stale) })).code, 4);
      }
      assertEquals(await w.json(["get", id, ...place]), [saved]);
      await output(w, ["save", id, ...place], await output(w, ["query", ...place, "--json"]));
      assertEquals((await w.json(["save", id, ...place, "--force"], { stdin: jsonLines([read]) }))[0].data, { n: 1 });
    });
  }

  it("makes a copy under another id, but replaces nothing there", async () => {
    using w = workspace();
    const stdin = await output(w, ["save", app("a"), "-d", '{"n":1}', "--json"]);
    await output(w, ["save", app("A").toUpperCase()], stdin);
    assertEquals((await w.json(["save", app("b")], { stdin }))[0].data, { n: 1 });
    assertEquals((await w.ratchet(["save", app("b")], { stdin })).code, 4);
  });

  it("is told from data that merely resembles it", async () => {
    using w = workspace();
    const [entry] = await w.json(["save", GROUP, "-d", "{}"]);
    const { code, stderr } = await w.ratchet(["save", app("b")], { stdin: jsonLines([{ ...entry, replicas: 3 }]) });
    assertEquals([code, /"replicas".*--raw/.test(stderr)], [5, true]);
    assertEquals((await w.json(["save", GROUP, "--raw"], { stdin: jsonLines([entry]) }))[0].data, entry);
    for (const data of [{ id: GROUP, data: 1 }, { id: "x", etag: "1", data: {} }, { id: GROUP, etag: "1" }]) {
      assertEquals((await w.json(["save", GROUP], { stdin: jsonLines([data]) }))[0].data, data);
    }
  });
});

describe("what query prints for a keyspace", () => {
  it("is imported to the same keys, or to the keyspace that is named", async () => {
    using w = workspace();
    const values = { "A": "null", "a": '"text"', "b/c": "[9007199254740993]" };
    for (const [key, json] of Object.entries(values)) await w.json(["save", key, "-k", "jobs", "-d", json]);
    const listed = (...args: string[]) => output(w, ["query", "--json", ...args]);
    const contentOf = (lines: string) => lines.replace(/,"etag".*/g, "");
    const printed = await listed("-k", "jobs"), other = `sqlite:${w.path("other.db")}`;

    await output(w, ["import", "-s", other], printed);
    assertEquals(contentOf(await listed("-k", "jobs", "-s", other)), contentOf(printed));
    await output(w, ["import", "-k", "moved"], printed);
    assertEquals(contentOf(await listed("-k", "moved")), contentOf(printed));
    assertEquals((await w.json(["import"], { stdin: printed }))[0].identical, 3);

    const faults: [string, string[], RegExp][] = [
      ['{"id":"a","data":1}', [], /give --keyspace/],
      [`{"id":"${GROUP}","data":{}}`, ["-k", "jobs"], /line 1/],
      ['{"key":"/a","text":""}', ["-k", "jobs"], /whole "key"/],
      ['{"id":"a","data":1,"keyspace":"jobs"}\n{"key":"/jobs/a","text":"1"}', [], /also on line 1/],
    ];
    for (const [stdin, args, message] of faults) {
      const { code, stderr } = await w.ratchet(["import", ...args], { stdin });
      assertEquals(code, 5);
      assertMatch(stderr, message);
    }
  });
});

describe("a SQLite file that is being written", () => {
  for (const command of [["export"], ["query", "--json"]]) {
    it(`gives ${command[0]} one snapshot, although its revision is compacted meanwhile`, async () => {
      using w = workspace();
      await using writer = await openStore(w.url, { sqlite: { historyRevisions: 10 } });
      // The third page is asked for only once the first has been printed.
      await Promise.all(times(4300, (n) => writer.save(app(n), { round: 1 }, { ttl: 1000 })));
      let writing: Promise<unknown> | undefined;
      const reader = () => writing ??= Promise.all(times(1200, (n) => writer.save(app(n), { round: 2 })));
      const { code, stdout, stderr } = await w.ratchet([...command, "-q"], { reader });
      assertEquals([code, stderr], [0, ""]);
      assertEquals(stdout.match(/"data":{"round":1}/g)!.length, 4300);
      if (command[0] === "export") assertEquals(stdout.match(/"ttl":/g)!.length, 4300);
    });
  }

  it("is backed up, and never written over", async () => {
    using w = workspace();
    await using writer = await openStore(w.url);
    const saved = await writer.save(GROUP, { n: 1 });
    await output(w, ["backup", w.path("b.db")]);
    assertEquals(await w.json(["get", GROUP, "-s", `sqlite:${w.path("b.db")}`]), [saved]);
    const codes = [];
    for (
      const args of [
        ["backup", w.path("b.db")],
        ["backup", w.path("b.db"), "--overwrite"],
        ["backup", w.path("store.db"), "--overwrite"],
        ["export", w.path("store.db-wal"), "--overwrite"],
        ["backup", w.path("c.db"), "-s", `sqlite:${w.path("none.db")}`],
      ]
    ) codes.push((await w.ratchet(args)).code);
    assertEquals(codes, [4, 0, 5, 5, 3]);
  });
});
