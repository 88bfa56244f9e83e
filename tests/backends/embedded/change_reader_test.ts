import { assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { ChangeReader } from "../../../src/backends/embedded/change_reader.ts";
import { Mutations } from "../../../src/backends/embedded/mutations.ts";
import { MemoryLog } from "../../../src/backends/memory/log.ts";
import { openDatabase } from "../../../src/backends/sqlite/database.ts";
import { SqliteLog } from "../../../src/backends/sqlite/log.ts";
import { times } from "../../support/apps.ts";

const LOGS = { memory: () => new MemoryLog(), SQLite: () => new SqliteLog(openDatabase(":memory:"), ":memory:") };

describe("a reader of changes", () => {
  for (const [name, newLog] of Object.entries(LOGS)) {
    it(`loads a value once, and only if it is wanted (${name})`, () => {
      const log = newLog();
      log.write((head) => {
        const mutations = new Mutations(log, head, 0);
        mutations.commit({ conditions: [], writes: times(2500, (n) => ({ type: "put", key: `/${n}`, value: "v" })) });
        mutations.deleteMany({ start: "/", end: "0" });
      });
      const loaded: string[] = [];
      const load = log.load.bind(log);
      log.load = (header) => {
        loaded.push(header.key);
        return load(header);
      };

      const recipients = times(2, () => ({ changes: [], wants: ({ key }) => key === "/1500" }));
      const reader = new ChangeReader(log, 1);
      while (!reader.step(recipients));
      log.close();
      assertEquals([reader.revision, loaded], [3, ["/1500", "/1500"]]);
      for (const { changes } of recipients) {
        assertEquals(changes.map(({ before, after }) => [before?.revision, after?.revision]), [
          [undefined, "2"],
          ["2", undefined],
        ]);
      }
    });
  }
});
