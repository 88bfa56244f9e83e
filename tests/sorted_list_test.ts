import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import * as fc from "fast-check";
import { SortedList } from "../src/sorted_list.ts";
import { times } from "./support/apps.ts";

const ascending = (a: number, b: number) => a - b;

describe("a sorted list", () => {
  it("holds what a sorted set would, as runs of items split and empty its chunks", () => {
    const place = fc.integer({ min: -100, max: 3000 });
    const run = fc.record({ adds: fc.boolean(), first: place, length: fc.nat(1200), step: fc.constantFrom(1, -1, 3) });
    const property = fc.property(fc.nat(1500), fc.array(run), place, place, (size, runs, start, end) => {
      const model = new Set(times(size, (n) => n * 2));
      const list = new SortedList(ascending, [...model]);
      for (const { adds, first, length, step } of runs) {
        for (const item of times(length, (n) => first + n * step)) {
          for (const one of [model, list]) one[adds ? "add" : "delete"](item);
        }
      }
      const sorted = [...model].sort(ascending);
      assertEquals([...list], sorted);
      assertEquals([...list.between(start, end)], sorted.filter((item) => item >= start && item < end));
    });
    fc.assert(property, { seed: 20261225, numRuns: 100 });
  });

  it("compares few items to change or read a large list", () => {
    let comparisons = 0;
    const list = new SortedList((a: number, b: number) => {
      comparisons++;
      return a - b;
    }, times(100_000, (n) => n * 2));
    list.add(7);
    list.delete(8);
    assertEquals([...list.between(5, 12)], [6, 7, 10]);
    assert(comparisons < 100, `${comparisons} comparisons`);
  });
});
