import { assertEquals, assertRejects, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import * as v from "valibot";
import { z } from "zod";
import { ClusterError, InvalidError, openStore, type StandardSchema } from "../../../mod.ts";
import { app } from "../../support/apps.ts";

const id = app("web"), TYPE = "Applications.Core/applications";
const isFree = (name: string) => Promise.resolve(name !== "taken");

const SCHEMAS: Record<string, StandardSchema<object, object>> = {
  zod: z.object({
    name: z.string().trim().refine(isFree),
    ports: z.array(z.object({ number: z.number() })).default([]),
    since: z.date().transform((date) => date.toISOString()).optional(),
  }),
  valibot: v.objectAsync({
    name: v.pipeAsync(v.string(), v.trim(), v.checkAsync(isFree)),
    ports: v.optional(v.array(v.object({ number: v.number() })), []),
    since: v.optional(v.pipe(v.date(), v.transform((date) => date.toISOString()))),
  }),
};

describe("a kind's schema", () => {
  for (const [library, schema] of Object.entries(SCHEMAS)) {
    it(`from ${library} transforms data, and names each field that does not fit`, async () => {
      await using store = await openStore("memory:");
      const apps = store.kind(TYPE, { schema });
      const saved = await apps.save(id, { name: " web ", since: new Date(0), unknown: 1 });
      assertEquals(saved.data, { name: "web", ports: [], since: "1970-01-01T00:00:00.000Z" });

      const data = { name: 1, ports: [{ number: 80 }, { number: "http" }] };
      const { issues } = await assertRejects(() => apps.save(id, data), InvalidError, "data.ports[1].number: ");
      assertEquals(issues.map(({ path }) => path), [["name"], ["ports", 1, "number"]]);
      await assertRejects(() => apps.update(id, () => ({ name: "taken" })), InvalidError, "data.name: ");
      await assertRejects(() => apps.save(id, null as never), InvalidError, "data: ");
      assertEquals(await apps.get(id), saved);
    });
  }

  it("must give JSON, in time, and be passed as an option", async () => {
    await using store = await openStore("memory:", { timeoutMs: 50 });
    const save = (schema: StandardSchema) => store.kind(TYPE, { schema }).save(id, { at: "2020" });
    await assertRejects(() => save(z.object({ at: z.coerce.date() })), InvalidError, "data.at is a Date");
    await assertRejects(() => save(z.unknown().refine(() => new Promise(() => {}))), ClusterError);
    assertThrows(() => store.kind(TYPE, z.object({}) as never), InvalidError, "{ schema }");
    assertThrows(() => store.kind("Shop//carts"), InvalidError);
    assertEquals(await store.find(id), undefined);
  });
});
