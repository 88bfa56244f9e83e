import { assert, assertEquals, assertInstanceOf } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { Buffer } from "node:buffer";
import * as fc from "fast-check";
import { InvalidError } from "../../mod.ts";
import { etagOfRevision, revisionOfEtag } from "../../src/resource/etag.ts";
import { asRead, findInexactNumber, parseExactJson, stringifyExactJson } from "../../src/resource/exact_number.ts";
import { compileFilters } from "../../src/resource/filter.ts";
import { locateId } from "../../src/resource/id.ts";
import { copyJson } from "../../src/resource/json.ts";
import { selectResources } from "../../src/resource/query.ts";
import { compareKeys, lowerCase } from "../../src/resource/text.ts";

const SEEDED = { seed: 20261220, numRuns: 2000 };

const lower = (text: string) => [...text].map((one) => [...one.toLowerCase()][0]).join("");
const path = (segments: string[]) => `/${segments.map((segment) => `${lower(segment)}/`).join("")}`;

/** The grammar, one segment at a time. */
function modelOf(id: string) {
  if (!id.startsWith("/") || /[|\p{Cc}\p{Cs}]/u.test(id)) return undefined;
  const rest = lower(id).replace(/\/$/, "").split("/").slice(1);
  if (rest.includes("")) return undefined;
  const root = rest[0] === "planes" ? rest.splice(0, 1) : [];
  const planes = root.length;
  while (rest.length > 0 && rest[0] !== "providers") {
    if (rest.length < 2 || rest[1] === "providers") return undefined;
    root.push(...rest.splice(0, 2));
  }
  if (rest.length === 0) {
    if (root.length === planes) return undefined;
    const routing = root.splice(-2);
    return { kind: "scope", root, routing, type: routing[0], parent: undefined };
  }
  const takeResource = (isLast: boolean) => {
    const segments = rest.splice(0, 4).slice(1);
    while (rest.length > 0 && (isLast || rest[0] !== "providers")) segments.push(...rest.splice(0, 2));
    return segments.length >= 3 && segments.length % 2 === 1 ? segments : undefined;
  };
  const first = takeResource(false);
  const extended = rest.length > 0;
  const routing = extended ? takeResource(true) : first;
  if (!first || !routing) return undefined;
  const type = routing.filter((_, i) => i === 0 || i % 2 === 1).join("/");
  return { kind: "resource", root, routing, type, parent: extended ? first : undefined };
}

const word = fc.constantFrom("a", "A", "ab", "a.b", "a+", "b", "~", "é", "ΟΣ", "İ", "😀", "\uff21");
const segment = fc.oneof(word, word, fc.constantFrom("planes", "PLANES", "providers", "Providers"));
const pairs = (most: number) => fc.array(fc.tuple(word, word), { maxLength: most }).map((all) => all.flat());
const resource = fc.tuple(word, word, word, pairs(1)).map((parts) => ["providers", ...parts.flat()]);
const scope = fc.tuple(fc.constantFrom([], ["planes"]), pairs(2)).map((parts) => parts.flat());
const validId = fc.tuple(scope, fc.array(resource, { maxLength: 2 }))
  .map((parts) => `/${parts.flat(2).join("/")}`).filter((id) => modelOf(id) !== undefined);
const anyId = fc.oneof(
  validId,
  fc.tuple(fc.array(segment, { maxLength: 12 }), fc.constantFrom("", "/", "//")).map(([all, end]) =>
    `/${all.join("/")}${end}`
  ),
  fc.string({ unit: "binary" }).map((text) => `/planes/radius/${text}`),
  fc.string(),
);

describe("ids and keys", () => {
  it("agree with a segment-by-segment model, or are an InvalidError", () => {
    fc.assert(
      fc.property(anyId, (id) => {
        const model = modelOf(id);
        let parsed;
        try {
          parsed = locateId(id);
        } catch (error) {
          assertInstanceOf(error, InvalidError);
        }
        const sections = model &&
          [model.kind, path(model.root), path(model.routing), ...model.parent ? [path(model.parent)] : []];
        assertEquals(parsed?.key, sections?.join("|"));
        if (parsed) assertEquals([lower(parsed.id), locateId(parsed.id)], [lower(id).replace(/\/$/, ""), parsed]);
      }),
      SEEDED,
    );
  });

  it("lower-case one code point at a time, keeping the length, all through Unicode", () => {
    let all = "";
    for (let code = 0; code < 0x20000; code++) {
      if (code < 0xd800 || code > 0xdfff) all += String.fromCodePoint(code) + "a ";
    }
    assert(lowerCase(all) === lower(all));
    assertEquals(lowerCase(all).length, all.length);
  });

  it("sort as their UTF-8 bytes do", () => {
    const key = fc.array(word).map((words) => words.join(""));
    fc.assert(
      fc.property(key, key, (a, b) => compareKeys(a, b) === Buffer.compare(Buffer.from(a), Buffer.from(b))),
      SEEDED,
    );
  });

  it("round-trip ETags for every 63-bit revision", () => {
    fc.assert(
      fc.property(fc.bigInt(1n, 2n ** 63n - 1n), (revision) => {
        const bytes = Buffer.alloc(8);
        bytes.writeBigInt64LE(revision);
        assertEquals(etagOfRevision(`${revision}`), bytes.toString("hex"));
        assertEquals(revisionOfEtag(bytes.toString("hex")), `${revision}`);
      }),
      SEEDED,
    );
  });
});

describe("queries", () => {
  // Made from the ids' own parts, or hardly any would match.
  const cases = fc.array(validId, { minLength: 1, maxLength: 6 }).chain((ids) => {
    const model = fc.constantFrom(...ids.map((id) => modelOf(id)!));
    const start = (segments: string[], cut: number) => segments.slice(0, cut).join("/");
    return fc.tuple(
      fc.constant(ids),
      fc.record({
        rootScope: fc.tuple(model, fc.nat(6)).map(([{ root }, cut]) => `/${start(root, cut)}`),
        scopeRecursive: fc.boolean(),
        isScopeQuery: fc.boolean(),
        resourceType: fc.option(model.map(({ type }) => type), { nil: undefined, freq: 2 }),
        routingScopePrefix: fc.option(fc.tuple(model, fc.nat(5)).map(([{ routing }, cut]) => start(routing, cut)), {
          nil: undefined,
          freq: 2,
        }),
      }),
    );
  });

  it("select what a brute-force model selects, and never skip or leave out a match", () => {
    let matched = 0;
    fc.assert(
      fc.property(cases, ([ids, query]) => {
        const selection = selectResources(query);
        const within = (key: string, { start, end }: { start: string; end: string }) =>
          compareKeys(start, key) <= 0 && compareKeys(key, end) < 0;
        const rootScope = query.rootScope.replace(/\/?$/, "/");
        const keys = ids.map((id) => locateId(id).key);
        ids.forEach((id, i) => {
          const { kind, root, routing, type } = modelOf(id)!;
          const expected = kind === (query.isScopeQuery ? "scope" : "resource") &&
            (query.scopeRecursive ? path(root).startsWith(rootScope) : path(root) === rootScope) &&
            (!query.resourceType || type === query.resourceType) &&
            (!query.routingScopePrefix || path(routing).startsWith(`/${query.routingScopePrefix}/`));
          assertEquals(selection.matches(keys[i]), expected);
          if (expected || selection.exact) assertEquals(within(keys[i], selection), expected);
          if (!expected) return;
          matched++;
          for (const other of keys.filter((key) => within(key, selection))) {
            const stretch = selection.stretchAround?.(other);
            if (stretch && within(keys[i], { start: other, end: stretch.nextScope })) {
              assert(within(keys[i], stretch.wanted));
            }
          }
        });
      }),
      SEEDED,
    );
    assert(matched > 300, `only ${matched} matches were tried`);
  });

  it("filter on own properties only, and never throw", () => {
    const name = fc.constantFrom("a", "b", "0", "length", "constructor", "__proto__");
    const leaf = fc.constantFrom(1, "1", 0, "", true, false, null);
    const { value } = fc.letrec((tie) => ({
      value: fc.oneof(
        { maxDepth: 3 },
        leaf,
        fc.array(tie("value"), { maxLength: 2 }),
        fc.dictionary(name, tie("value")),
      ),
    }));
    const leavesOf = (data: unknown, at: string[]): [string, unknown][] =>
      data && typeof data === "object" && !Array.isArray(data)
        ? Object.entries(data).flatMap(([key, child]) => leavesOf(child, [...at, key]))
        : [[at.join("."), data]];
    fc.assert(
      fc.property(value, fc.array(name, { minLength: 1, maxLength: 2 }), leaf, (data, names, wanted) => {
        const field = names.join(".");
        const expected = leavesOf(data, []).some(([at, found]) => at === field && found === wanted);
        assertEquals(compileFilters([{ field, value: wanted }])!(data), expected);
      }),
      SEEDED,
    );
  });
});

describe("JSON", () => {
  it("is copied as a round trip through text would copy it", () => {
    fc.assert(
      fc.property(fc.jsonValue(), (value) => {
        assertEquals(JSON.stringify(copyJson(value, Infinity)), JSON.stringify(value));
        assertEquals(findInexactNumber(JSON.stringify(value)), undefined);
      }),
      SEEDED,
    );
  });

  it("reads back what it copied and wrote, with bigints anywhere", () => {
    const { value } = fc.letrec((tie) => ({
      value: fc.oneof(
        { maxDepth: 3 },
        fc.oneof(fc.bigInt(), fc.double({ noNaN: true, noDefaultInfinity: true }), fc.bigInt().map((n) => `"${n}\\`)),
        fc.array(tie("value")),
        fc.dictionary(fc.oneof(fc.string(), fc.constant("__proto__")), tie("value")),
      ),
    }));
    fc.assert(
      fc.property(value, (data) => {
        const copy = copyJson(data, Infinity, "bigint"), text = stringifyExactJson(copy);
        assertEquals(parseExactJson(text, "bigint"), copy);
        assertEquals(findInexactNumber(text, "bigint"), undefined);
      }),
      { seed: 1 },
    );
  });

  it("reads an integer that would be rounded as a bigint, however it is spelt", () => {
    const text = "[9007199254740993.0, -9.007199254740993e16, 9007199254740993.5, 1e21, 1e999999999, 1e-400]";
    assertEquals(parseExactJson(text, "bigint"), [2n ** 53n + 1n, -90071992547409930n, 2 ** 53 + 2, 1e21, Infinity, 0]);
    assertEquals(findInexactNumber(text, "bigint")?.literal, "9007199254740993.5");
  });

  it("writes a bigint as a number even if a program has given bigints a toJSON", () => {
    Object.defineProperty(BigInt.prototype, "toJSON", { value: () => "text", configurable: true });
    try {
      assertEquals(stringifyExactJson({ n: asRead(2 ** 53) }), '{"n":9007199254740992}');
    } finally {
      Reflect.deleteProperty(BigInt.prototype, "toJSON");
    }
  });

  it("tells the numbers that JavaScript would round from those it only respells", () => {
    for (const text of ["9007199254740993", "1e400", "1e-400", "0.10000000000000000001"]) {
      assertEquals(findInexactNumber(`{"a":"${text}","b":[${text}]}`)?.offset, text.length + 13);
    }
    assertEquals(findInexactNumber("[1.50e2, 9007199254740992, -0.0, 100000000000000000000000, 0.1]"), undefined);
  });
});
