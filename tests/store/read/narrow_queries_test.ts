import { assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { openStore } from "../../../mod.ts";
import { selectPrefix } from "../../../src/resource/selection.ts";
import { Replica } from "../../../src/store/cache/replica.ts";
import { View } from "../../../src/store/read/view.ts";
import { TransactionBuffer } from "../../../src/store/transaction/buffer.ts";
import { times } from "../../support/apps.ts";

const KEYS = times(2000, (n) => `/app/${n % 200}/${n}`);
const recordOf = (key: string) => ({ key, value: "", revision: "2" });

/** A selection of ten of the keys, which counts those that it is asked about. */
function counting() {
  const selection = selectPrefix("/app/7/");
  const asked: string[] = [];
  const matches = (key: string) => {
    asked.push(key);
    return selection.matches(key);
  };
  return { asked, selection: { ...selection, matches } };
}

describe("a narrow query", () => {
  it("looks only at its own range of a cache, and no further than its limit", () => {
    const layout = { decode: ({ key }) => ({ id: key, data: {} }), locate: (key) => ({ key }) };
    const replica = new Replica(new View(layout, selectPrefix("/app/"), undefined, undefined), {});
    for (const key of KEYS) replica.set(key, recordOf(key));
    const { asked, selection } = counting();
    const view = new View(layout, selection, undefined, undefined);
    assertEquals([replica.list(view).length, asked.splice(0).length], [10, 10]);

    replica.set("/app/7/0", recordOf("/app/7/0"));
    replica.set("/app/7/1007", undefined);
    assertEquals(replica.list(view, 2).map(({ id }) => id), ["/app/7/0", "/app/7/1207"]);
    assertEquals(asked.length, 2);
  });

  it("looks only at its own range of a transaction's writes", async () => {
    const buffer = new TransactionBuffer(undefined, undefined);
    for (const key of KEYS) await buffer.write(undefined, { type: "put", key, value: "" });
    const { asked, selection } = counting();
    assertEquals([buffer.writtenIn(selection).size, asked.length], [10, 10]);
  });

  it("sees what its transaction wrote after an earlier query", async () => {
    await using store = await openStore("memory:");
    await store.keyspace("app").save("a/1", 1);
    const { result } = await store.transact(async (tx) => {
      const keys = tx.keyspace("app");
      await keys.count({});
      await Promise.all([keys.save("a/2", 2), keys.save("a/2", 3), keys.save("b/1", 4), keys.delete("a/1")]);
      return (await keys.query({ prefix: "a" })).items.map(({ id, data }) => [id, data]);
    });
    assertEquals(result, [["a/2", 3]]);
  });
});
