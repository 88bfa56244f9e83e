import { it } from "@std/testing/bdd";
import type { Backend } from "../../mod.ts";
import { conformanceCases, type ConformanceOptions } from "../../src/testing/mod.ts";

/** Declares one test for each case that `only` matches. `RATCHET_CASES` narrows them by a regular expression. */
export function itConforms(options: ConformanceOptions, only = /./) {
  const wanted = new RegExp(Deno.env.get("RATCHET_CASES") ?? "");
  for (const { name, skip, run } of conformanceCases(options)) {
    if (only.test(name) && wanted.test(name)) it(name, { ignore: skip }, run);
  }
}

/** A client of a backend that outlives it. */
export function borrow({ name, endpoints }: Backend): Backend {
  return { name, endpoints, close: () => Promise.resolve() };
}
