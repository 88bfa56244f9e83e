import { assert, assertEquals, assertRejects, assertThrows } from "@std/assert";
import { afterAll, describe, it } from "@std/testing/bdd";
import { type Backend, type BackendEndpoint, InvalidError, MemoryBackend } from "../../../mod.ts";
import { conformanceCases, type ConformanceException } from "../../../src/testing/mod.ts";
import { borrow, itConforms } from "../../support/conformance.ts";

const LONGEST_PAGE = 3;

/** Leaves out all that the contract calls optional, and takes every liberty that it allows. */
function minimal({ endpoints: [inner] }: Backend): Backend {
  const endpoint: BackendEndpoint = {
    name: "minimal",
    get: (request, attempt) => inner.get(request, attempt),
    status: async (attempt) => ({ revision: (await inner.status(attempt)).revision }),
    write: (write, attempt) => inner.write(write.type === "put" ? { ...write, fence: undefined } : write, attempt),
    async range({ selection, limit, after, at }, attempt) {
      const whole = { ...selection, stretchAround: undefined };
      const reply = await inner.range({ selection: whole, limit: Math.min(limit, LONGEST_PAGE), after, at }, attempt);
      return { ...reply, records: reply.records.map((one) => ({ ...one, value: asBytes(one.value) })) };
    },
    async watch(request, attempt) {
      const stream = await inner.watch(
        { ...request, selection: { ...request.selection, matches: () => true } },
        attempt,
      );
      return {
        async *[Symbol.asyncIterator]() {
          for await (const batch of stream) if (batch.changes.length > 0) yield batch;
        },
      };
    },
  };
  return { name: "minimal", endpoints: [endpoint], close: () => Promise.resolve() };
}

function asBytes(value: string | Uint8Array) {
  return typeof value === "string" ? new TextEncoder().encode(value) : value;
}

describe("conformance of a backend without the optional parts", () => {
  let now = 0;
  const backend = new MemoryBackend({ now: () => now });
  afterAll(() => backend.close());
  itConforms({
    open: () => minimal(backend),
    compact: (revision) => backend.compact(revision),
    advance: (seconds) => now += seconds * 1000,
    exceptions: ["atomic-delete-all", "remaining", "append-order"],
  });
});

describe("the conformance suite", () => {
  /** Runs one case on a memory backend that has been made to misbehave. */
  async function run(name: string, flaw: (inner: BackendEndpoint) => Partial<BackendEndpoint>) {
    const backend = new MemoryBackend();
    const [sound] = minimal(backend).endpoints;
    const open = () => borrow({ ...minimal(backend), endpoints: [{ ...sound, ...flaw(sound) }] });
    const chosen = conformanceCases({ open, timeoutMs: 2000 }).find((one) => one.name.includes(name));
    assert(chosen);
    try {
      return await chosen.run().then(() => "passes", () => "fails");
    } finally {
      await backend.close();
    }
  }

  const flaws: Record<string, (inner: BackendEndpoint) => Partial<BackendEndpoint>> = {
    "an old one never holds again": (inner) => ({
      write: (write, attempt) => inner.write({ ...write, expect: undefined }, attempt),
    }),
    "all pages come from one snapshot": (inner) => ({
      range: (request, attempt) => inner.range({ ...request, at: undefined }, attempt),
    }),
    "with the revision of the deletion": (inner) => ({
      async write(write, attempt) {
        const reply = await inner.write(write, attempt);
        return { ...reply, revision: reply.record?.revision ?? reply.revision };
      },
    }),
    "misses nothing and repeats nothing": (inner) => ({
      watch: (request, attempt) => inner.watch({ ...request, after: String(Number(request.after) + 1) }, attempt),
    }),
    "keeps it unless told otherwise": (inner) => ({
      write: (write, attempt) =>
        inner.write(write.type === "put" && write.ttl === "keep" ? { ...write, ttl: undefined } : write, attempt),
    }),
  };
  for (const [name, flaw] of Object.entries(flaws)) {
    it(`catches a backend that breaks "${name}"`, async () => {
      assertEquals([await run(name, () => ({})), await run(name, flaw)], ["passes", "fails"]);
    });
  }

  it("holds a backend to each promise that it has not declined", async () => {
    const open = () => minimal(new MemoryBackend());
    for (const name of ["tell what remains", "deleteAll removes what"]) {
      await assertRejects(conformanceCases({ open }).find((one) => one.name.includes(name))!.run);
    }
  });

  it("skips only the cases about compaction when it cannot compact", () => {
    for (const { name, skip } of conformanceCases({ open: () => new MemoryBackend() })) {
      assertEquals(skip, name.includes(": compaction: "), name);
    }
  });

  it("refuses an exception that it does not know", () => {
    const exceptions = ["watch" as ConformanceException];
    assertThrows(() => conformanceCases({ open: () => new MemoryBackend(), exceptions }), InvalidError, "key-order");
  });
});
