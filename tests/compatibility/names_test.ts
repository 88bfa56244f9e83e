import { assertEquals } from "@std/assert";
import { it } from "@std/testing/bdd";
import { readFileSync } from "node:fs";
import { RELEASES } from "../support/released.ts";
import { exportedNames } from "./exported_names.ts";

it("every name that a release exported is still there", async () => {
  const today = new Set(await exportedNames("."));
  for (const release of RELEASES) {
    const released = readFileSync(`tests/fixtures/released/${release}/names.txt`, "utf8").trim().split("\n");
    assertEquals(released.filter((name) => !today.has(name)), [], release);
  }
});
