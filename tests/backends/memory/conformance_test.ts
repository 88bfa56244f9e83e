import { afterAll, describe } from "@std/testing/bdd";
import { MemoryBackend } from "../../../mod.ts";
import { borrow, itConforms } from "../../support/conformance.ts";

describe("conformance of the memory backend", () => {
  const backend = new MemoryBackend();
  afterAll(() => backend.close());
  itConforms({ open: () => borrow(backend), compact: (revision) => backend.compact(revision) });
});
