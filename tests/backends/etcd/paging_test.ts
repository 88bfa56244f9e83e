import { assert, assertEquals } from "@std/assert";
import { afterAll, beforeAll, it } from "@std/testing/bdd";
import { createHash } from "node:crypto";
import { openStore, type Store } from "../../../mod.ts";
import { EtcdBackend } from "../../../src/backends/etcd/mod.ts";
import { sortKeys } from "../../../src/resource/text.ts";
import { ContinueTokens } from "../../../src/store/read/continue_token.ts";
import { type EtcdCluster, startEtcd } from "../../../src/testing/mod.ts";
import { times } from "../../support/apps.ts";
import { describeWithEtcd } from "../../support/servers.ts";

const SIZE = 16_000;
const LIMIT = 40;
const PAGES = SIZE / LIMIT;

const hashOf = (n: number) => createHash("sha1").update(String(n)).digest("hex");

describeWithEtcd("paging on etcd", () => {
  let cluster: EtcdCluster;
  beforeAll(async () => void (cluster = await startEtcd()));
  afterAll(() => cluster.stop());

  async function fill(names: string[], save: (store: Store, name: string) => Promise<unknown>) {
    await using store = await openStore(cluster.url, { timeoutMs: 60_000 });
    for (let from = 0; from < names.length; from += 2000) {
      await Promise.all(names.slice(from, from + 2000).map((name) => save(store, name)));
    }
  }

  /** A store that adds up the keys which etcd walks for it. Each reply has that number as its count. */
  function openMetered(work: { keys: number; requests: number }) {
    const backend = new EtcdBackend({ endpoints: cluster.endpoints });
    const { member } = backend.endpoints[0];
    const call = member.call.bind(member);
    member.call = async (...request) => {
      const reply = await call(...request);
      const ranges = reply.responses?.map(({ response_range }) => response_range) ?? [reply];
      for (const range of ranges) work.keys += Number(range?.count ?? 0);
      work.requests++;
      return reply;
    };
    return openStore(backend, { timeoutMs: 60_000 });
  }

  /** Two stores take turns, so that only the token can lead from one page to the next. */
  async function assertPagesCheaply(
    ids: string[],
    query: (store: Store, options) => Promise<unknown>,
    mostRequests = 2,
  ) {
    const work = { keys: 0, requests: 0 };
    await using first = await openMetered(work);
    await using second = await openMetered(work);
    const found: string[] = [];
    let token: string | undefined;
    for (let n = 0; n === 0 || token; n++) {
      const page = await query(n % 2 ? second : first, { limit: LIMIT, continue: token });
      found.push(...page.items.map(({ id }) => id));
      token = page.continue;
    }
    assertEquals(found.sort(), ids.toSorted());
    // Without windows, the average page walks half of all the keys.
    assert(work.keys / PAGES < SIZE / 5, `${work.keys / PAGES} keys a page`);
    assert(work.requests / PAGES < mostRequests, `${work.requests / PAGES} requests a page`);
  }

  const shapes = {
    numbers: (n: number) => `n${n}`,
    hashes: hashOf,
    groups: (n: number) => `${hashOf(n % (SIZE / 100)).slice(0, 4 + n % (SIZE / 100) % 5)}/some/long/path/item-${n}`,
  };
  for (const [shape, nameOf] of Object.entries(shapes)) {
    it(`walks few keys for each page of ${shape}`, async () => {
      const names = times(SIZE, nameOf);
      await fill(names, (store, name) => store.keyspace(shape).save(name, { kept: true }));
      await assertPagesCheaply(names, (store, options) => store.keyspace(shape).query({}, options));
      const filters = [{ field: "kept", value: true }];
      await assertPagesCheaply(names, (store, options) => store.keyspace(shape).query({ filters }, options));
    });
  }

  // Among the smallest scopes, a page takes three probes to find that it had better read through them.
  for (const [scopes, mostRequests] of [[2, 2], [SIZE / 100, 2], [SIZE / 4, 6]]) {
    it(`walks few keys for each page of one type in ${scopes} scopes`, async () => {
      const under = `/planes/radius/of-${scopes}`;
      const ids = times(SIZE, (n) => `${under}/resourceGroups/g${n % scopes}/providers/A.B/t/r${n}`);
      await fill(ids, (store, id) => store.save(id, {}));
      await assertPagesCheaply(ids, (store, options) => store.kind("A.B/t").query({ under }, options), mostRequests);
    });
  }

  it("gives the same page whatever the hint in its token", async () => {
    const names = sortKeys(times(300, (n) => `${n % 7}/${n}`));
    await fill(names, (store, name) => store.keyspace("hints").save(name, {}));
    await using store = await openStore(cluster.url);
    const keys = store.keyspace("hints");
    const tokens = new ContinueTokens("/hints/");
    const { revision, after } = tokens.read((await keys.query({}, { limit: 10 })).continue);
    for (const hint of ["0", "7", "9", "99999", "11,10,9,8,7,3,0,99999", ",8", "-1", "nonsense"]) {
      const token = tokens.write({ key: after!, value: "", revision }, { revision, remaining: 290, hint });
      const page = await keys.query({}, { limit: 200, continue: token });
      assertEquals(page.items.map(({ id }) => id), names.slice(10, 210), hint);
    }
  });
});
