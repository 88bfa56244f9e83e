import { assertEquals } from "@std/assert";
import { it } from "@std/testing/bdd";
import { readFileSync } from "node:fs";
import { exportedNames } from "./exported_names.ts";

it("every name that the release exported is still there", async () => {
  const released = readFileSync("tests/fixtures/released/names.txt", "utf8").trim().split("\n");
  const today = new Set(await exportedNames("."));
  assertEquals(released.filter((name) => !today.has(name)), []);
});
