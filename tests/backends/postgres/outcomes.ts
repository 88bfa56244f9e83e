import { assert, assertEquals, assertRejects } from "@std/assert";
import { inspect } from "node:util";
import { openStore } from "../../../mod.ts";
import { app } from "../../support/apps.ts";

export async function failsWith(url: string, type, words: string) {
  await using store = await openStore(url);
  for (const call of [() => store.get(app(1)), () => store.save(app(1), {})]) {
    const error = await assertRejects(call, type, words);
    assert(!inspect(error, { depth: 9 }).includes(/:([^:]*)@/.exec(url)?.[1] ?? "\0"));
  }
}

export async function works(url: string, options = {}) {
  await using store = await openStore(url, options);
  assertEquals(await store.save(app(1), {}), await store.get(app(1)));
}
