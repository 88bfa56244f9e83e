import { assertEquals } from "@std/assert";
import { afterAll, beforeAll, describe, it } from "@std/testing/bdd";
import { type Backend, MemoryBackend, openStore } from "../../../mod.ts";
import { EtcdBackend } from "../../../src/backends/etcd/mod.ts";
import { PostgresBackend } from "../../../src/backends/postgres/mod.ts";
import { SqliteBackend } from "../../../src/backends/sqlite/mod.ts";
import { ContinueTokens } from "../../../src/store/read/continue_token.ts";
import { Tokens } from "../../../src/store/read/token.ts";
import { startEtcd, startPostgres } from "../../../src/testing/mod.ts";
import { workspace } from "../../cli/support.ts";
import { times } from "../../support/apps.ts";
import { describeWithEtcd, describeWithPostgres } from "../../support/servers.ts";

function itCountsOnce(connect: () => Backend) {
  it("counts the entries once for all the pages, whatever their limits and whatever is written meanwhile", async () => {
    const backend = connect();
    const [endpoint] = backend.endpoints;
    const range = endpoint.range.bind(endpoint);
    let counted = 0;
    endpoint.range = async (request, attempt) => {
      const reply = await range(request, attempt);
      counted += reply.count ?? 0;
      return reply;
    };
    await using store = await openStore(backend, { timeoutMs: 60_000 });
    const keys = store.keyspace("app");
    const names = times(1500, (n) => `n${n}`).sort();
    await Promise.all(names.map((name) => keys.save(name, {})));

    const found: string[] = [];
    let token: string | undefined;
    // The second limit takes more than one request.
    for (const [n, limit] of [7, 1100, 1, 100, 291, 1].entries()) {
      const page = await keys.query({}, { limit, continue: token });
      found.push(...page.items.map(({ id }) => id));
      assertEquals(page.remaining, names.length - found.length || undefined);
      token = page.continue;
      await keys.delete(names.at(-1 - n)!);
      await Promise.all([keys.save(`x${n}`, {}), keys.save(`y${n}`, {})]);
    }
    assertEquals([found, token, counted], [names, undefined, names.length]);
  });
}

describe("paging in memory", () => itCountsOnce(() => new MemoryBackend()));

describe("paging on SQLite", () => {
  let files;
  beforeAll(() => void (files = workspace()));
  afterAll(() => files[Symbol.dispose]());
  itCountsOnce(() => new SqliteBackend(files.path("store.db")));
});

describeWithPostgres("paging on Postgres", () => {
  let postgres;
  beforeAll(async () => void (postgres = await startPostgres()));
  afterAll(() => postgres?.stop());
  itCountsOnce(() => new PostgresBackend({ url: postgres.url }));
});

describeWithEtcd("paging on etcd", () => {
  let etcd;
  beforeAll(async () => void (etcd = await startEtcd()));
  afterAll(() => etcd?.stop());
  itCountsOnce(() => new EtcdBackend({ endpoints: etcd.endpoints }));
});

describe("a continue token", () => {
  const tokens = new ContinueTokens("query");
  const revision = "7";

  it("gives back its key, and what it carries, also for a key that holds the separator", () => {
    for (const key of ["/a/b", "/a/\x01", "/a/b\x015\x01", "/a/\x01\x013"]) {
      for (const [remaining, hint] of [[], [12], [undefined, "3,1"], [1, "4"]]) {
        const token = tokens.write({ key, value: "", revision }, { revision, remaining, hint });
        assertEquals(tokens.read(token), { revision, after: key, remaining, hint });
      }
    }
  });

  it("holds a backend's own position as it is", () => {
    const token = tokens.write({ key: "/a", position: "12 a", value: "", revision }, { revision, remaining: 3 });
    assertEquals(new Tokens("continue token", "query").read(token).afterKey, "12 a");
  });
});
