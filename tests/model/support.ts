import { it } from "@std/testing/bdd";
import * as fc from "fast-check";
import { type Backend, openStore } from "../../mod.ts";
import type { Data } from "./model.ts";
import { anyStep } from "./steps.ts";
import { type Traits, Trial } from "./trial.ts";

const SEED = Number(Deno.env.get("RATCHET_SEED") ?? 20_240_229);
const steps = fc.array(anyStep, { maxLength: 50, size: "max" });

/** `open` gives a client of the same data each time. */
export function itMatchesTheModel(open: () => string | Backend, numRuns: number, traits: Traits = {}) {
  for (const [i, kind] of ["resources", "plain keys"].entries()) {
    it(`finds no difference for ${kind}`, async () => {
      await using one = await openStore<Data>(open(), { timeoutMs: 30_000 });
      await using two = await openStore<Data>(open(), { timeoutMs: 30_000 });
      const property = fc.asyncProperty(
        steps,
        (steps) => new Trial([one, two], kind === "plain keys", traits).run(steps),
      );
      await fc.assert(property, { seed: SEED + i, numRuns });
    });
  }
}
