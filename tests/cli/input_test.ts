import { assertEquals, assertMatch } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import * as fc from "fast-check";
import { Buffer } from "node:buffer";
import { readdirSync } from "node:fs";
import { LineError } from "../../src/cli/failure.ts";
import { JsonReader } from "../../src/cli/input/json.ts";
import { DuplicateFinder } from "../../src/cli/transfer/duplicate_finder.ts";
import { parseExactJson } from "../../src/resource/exact_number.ts";
import { app, GROUP, jsonLines, ratchet, workspace } from "./support.ts";

const ENTRIES = [{ id: app("a"), data: { name: "naïve 日本語 🙂", n: 1.5 } }, { id: app("b"), data: { on: "yes" } }];
const FORMATS = {
  "JSON Lines": jsonLines(ENTRIES),
  "a JSON array": JSON.stringify(ENTRIES, null, "\t"),
  "JSON values in a row": ENTRIES.map((entry) => JSON.stringify(entry, null, 2)).join("\n"),
  "YAML documents": `---\nid: ${app("a")}\ndata:\n  name: naïve 日本語 🙂\n  n: 1.50\n---\nid: ${
    app("b")
  }\ndata: {on: yes}\n---\n`,
  "a YAML list": `# apps\n- id: ${app("a")}\n  data: {name: naïve 日本語 🙂, n: 1.5}\n- id: ${
    app("b")
  }\n  data:\n    <<: {on: yes}`,
};
const SAVED_AS: Record<string, (text: string) => string | Buffer> = {
  "a byte-order mark": (text) => "\ufeff" + text,
  "UTF-16 from PowerShell": (text) => Buffer.from("\ufeff" + text.replaceAll("\n", "\r\n"), "utf16le"),
  "UTF-16 with no mark": (text) => Buffer.from(text, "utf16le"),
  "big-endian UTF-16": (text) => Buffer.from("\ufeff" + text, "utf16le").swap16(),
  "CR": (text) => text.replaceAll("\n", "\r"),
  "blank lines": (text) => "\n" + text.replaceAll("\n", "\n\n"),
};

const GOOD = jsonLines([{ id: GROUP, data: {} }]).replace("\n", "\r\n\r\n");
const withData = (data: string) => `${GOOD}{"id":"${app("a")}","data":${data}}\n`;
const withYaml = (field: string) => `id: ${GROUP}\ndata:\n  ${field}\n`;
const FAULTS_ON_LINE_3: [string | Buffer, RegExp][] = [
  [withData('{"a":1,"\\u0061":2}'), /"a" appears twice/],
  [withData('{"a":1,}'), /trailing comma/],
  [withData('{"a":NaN}'), /column \d+: expected a value/],
  [withData('{"a":"\\x"}'), /bad escape/],
  [withData("[]"), /must be a JSON object/],
  [withData('{},"ttl":-1'), /ttl/i],
  [withData('{},"dta":1'), /Unknown field "dta"/],
  [withData(`{"a":"${"x".repeat(1024 * 1024)}"}`), /larger than the limit/],
  [withData('{"a":'.repeat(300) + 1 + "}".repeat(300)), /nested/],
  [Buffer.from(withData('{"a":"é"}'), "latin1"), /not valid UTF-8/],
  [`${GOOD}{"id":"${app("a")}","data":{}\n${GOOD}`, /ends before/],
  [`${GOOD}{"id":"${app("a")}",`, /ends before/],
  [`${GOOD}{"id":"web","data":{}}`, /must start with/],
  [`${GOOD}{"id":"${GROUP.toUpperCase()}/","data":{}}`, /also on line 1/],
  [`{"key":"/a","text":""}\n\n{"key":"/a","base64":""}`, /also on line 1/],
  [`${GOOD}{"key":"/a","base64":"%%"}`, /base64/],
  [`${GOOD}{"key":"/a/../b","text":""}`, /segments/],
  [`{"ratchet":"export","version":1}\n\n${GOOD}`, /cut short/],
  [`{"ratchet":"export","version":1}\n\n{"ratchet":"end","count":1}`, /has 0 entries/],
  [`%YAML 1.1\n---\nn: -0x20000000000001`, /would be rounded/],
  ["\n\n```yaml\nid: a\n```", /Markdown code fence/],
  [withYaml("n: .inf"), /JSON cannot hold/],
  [withYaml("mode: 0755"), /decimal, octal or text/],
  [withYaml("a:\u00a01"), /no-break space/],
  [`id: ${GROUP}\ndata:\n\u00a0\u00a0a: 1`, /no-break space/],
  [withYaml("a: !Ref b"), /tag/],
  [withYaml("{1: a, '1': b}"), /unique/],
];

function read(text: string) {
  const reader = new JsonReader({});
  const documents = text.split("\n").flatMap((line, i) => [...reader.read({ number: i + 1, text: line })]);
  reader.end();
  return documents.map(({ value }) => value);
}

describe("ratchet's input", () => {
  for (const [format, text] of Object.entries(FORMATS)) {
    it(`reads ${format} however it was saved`, async () => {
      for (const [way, encode] of Object.entries(SAVED_AS)) {
        using w = workspace();
        await w.json(["import"], { stdin: encode(text), chunk: 3 });
        assertEquals((await w.json(["query"])).map(({ id, data }) => ({ id, data })), ENTRIES, way);
      }
    });
  }

  it("gives the line and cause of a fault, and writes nothing", async () => {
    using w = workspace();
    for (const [stdin, cause] of FAULTS_ON_LINE_3) {
      const { code, stderr } = await w.ratchet(["import"], { stdin, chunk: stdin.length > 9999 ? 9999 : 1 });
      assertMatch(stderr, /^ratchet: Standard input, line 3: .*\n$/);
      assertMatch(stderr, cause);
      assertEquals(code, 5);
    }
    assertEquals(readdirSync(w.directory), []);
  });

  it("refuses input that is missing, empty, or more than save takes", async () => {
    using w = workspace();
    assertMatch((await w.ratchet(["import", w.path("none.json")])).stderr, /no such file/);
    assertMatch((await w.ratchet(["import", w.directory])).stderr, /is a directory/);
    assertMatch((await w.ratchet(["import"])).stderr, /is empty/);
    assertMatch(
      (await ratchet(["save", GROUP, "-s", "memory:"], { stdin: "{}\n{}" })).stderr,
      /line 2: a second value/,
    );
  });

  it("agrees with JSON.parse on good and damaged text", () => {
    const damage = fc.constantFrom("", ...'{}[],:"\\0- ');
    fc.assert(
      fc.property(fc.jsonValue(), fc.nat(), damage, (value, place, character) => {
        const text = JSON.stringify(value, null, 1);
        assertEquals(read(text), [parseExactJson(text, "literal")]);
        const at = place % text.length;
        const damaged = `[${text.slice(0, at)}${character}${text.slice(at + 1)}]`;
        try {
          const values = read(damaged);
          if (values.length === 1) assertEquals(values[0], parseExactJson(damaged, "literal"));
        } catch (error) {
          if (!(error instanceof LineError)) throw error;
        }
      }),
      { seed: 7, numRuns: 1000 },
    );
  });

  it("finds a duplicate among more names than it holds at once", async () => {
    const cleanups: (() => unknown)[] = [];
    const duplicates = new DuplicateFinder(
      { signal: new AbortController().signal, defer: (fn: () => unknown) => cleanups.push(fn) } as never,
      2000,
    );
    for (let i = 0; i < 8000; i++) duplicates.add(`name ${i}`, i);
    assertEquals(await duplicates.find(), undefined);
    duplicates.add("name 5", 8000);
    assertEquals(await duplicates.find(), [5, 8000]);
    for (const cleanup of cleanups) cleanup();
  });
});
