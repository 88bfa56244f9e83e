import { describe } from "@std/testing/bdd";
import { SimulatedCluster } from "../../../src/testing/mod.ts";
import { itConforms } from "../../support/conformance.ts";

describe("conformance of the simulated cluster", () => {
  const cluster = new SimulatedCluster();
  itConforms({
    open: () => cluster.connect(),
    compact: (revision) => cluster.compact(revision),
    advance: (seconds) => cluster.advance(seconds),
  });
});
