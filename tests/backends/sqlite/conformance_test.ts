import { afterAll, beforeAll, describe } from "@std/testing/bdd";
import { SqliteBackend } from "../../../src/backends/sqlite/mod.ts";
import { itConforms } from "../../support/conformance.ts";

describe("conformance of the SQLite backend", () => {
  let directory: string;
  const open = () => new SqliteBackend(`${directory}/conformance.db`);
  beforeAll(async () => void (directory = await Deno.makeTempDir()));
  afterAll(() => Deno.remove(directory, { recursive: true }));

  itConforms({
    open,
    async compact(revision) {
      const backend = open();
      backend.compact(revision);
      await backend.close();
    },
  });
});
