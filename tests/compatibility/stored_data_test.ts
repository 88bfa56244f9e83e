import { assertEquals } from "@std/assert";
import { afterAll, beforeAll, describe, it } from "@std/testing/bdd";
import { copyFileSync, readFileSync } from "node:fs";
import { openStore } from "../../mod.ts";
import { startEtcd, startKubernetes, startPostgres } from "../../src/testing/mod.ts";
import { ratchet, workspace } from "../cli/support.ts";
import { app } from "../support/apps.ts";
import { type Release, RELEASES } from "../support/released.ts";
import { describeWithEtcd, describeWithKubernetes, describeWithPostgres } from "../support/servers.ts";
import { restoreEtcd } from "./dumps/etcd.ts";
import { restoreKubernetes } from "./dumps/kubernetes.ts";
import { restorePostgres } from "./dumps/postgres.ts";
import { contentsOf, fixture, itReadsAsRecorded, readJson, without, yearsLeft } from "./recording.ts";

/** The releases whose data was recorded on servers too. */
const ON_SERVERS = RELEASES.slice(1);

for (const release of RELEASES) {
  const recorded = readJson(release, "sqlite.recorded.json");

  describe(`the SQLite file of ${release}`, () => {
    let files;
    beforeAll(() => {
      files = workspace();
      copyFileSync(fixture(release, "store.sqlite"), files.path("store.db"));
    });
    afterAll(() => files[Symbol.dispose]());
    itReadsAsRecorded(recorded, { url: () => files.url, hasHistory: true, hasExpiryTimes: true });
  });

  it(`the export of ${release} imports whole`, async () => {
    using files = workspace();
    const { code, stderr } = await files.ratchet(["import", fixture(release, "export.jsonl")]);
    assertEquals(code, 0, stderr);

    await using imported = await openStore(files.url, { bigint: true });
    const { scopes, resources, jobs, logo, serial } = recorded;
    const unversioned = (value: unknown) => without(["etag", "revision"], value);
    assertEquals(unversioned(await contentsOf(imported, recorded)), unversioned({ scopes, resources, jobs, logo }));
    assertEquals(await yearsLeft(imported, app("expiring")), 100);
    if (serial) assertEquals((await imported.keyspace("counters").get("serial")).data, { value: BigInt(serial) });
  });
}

/** Declares the tests of a release's data on a server. `restore` loads it into the new one that `start` gives. */
function itOpensOnServer(release: Release, backend: string, { start, restore, ...copy }) {
  let server;
  beforeAll(async () => {
    server = await start();
    await restore(server, readJson(release, `${backend}.dump.json`));
  });
  afterAll(() => server?.stop());

  it("exports the same entries as the release did, and none of the store's own keys", async () => {
    const { code, stdout, stderr } = await ratchet(["export", "--keys=/", `--store=${server.url}`]);
    assertEquals(code, 0, stderr);
    assertEquals(namesIn(stdout), namesIn(readFileSync(fixture(release, "export.jsonl"), "utf8")));
  });
  itReadsAsRecorded(readJson(release, `${backend}.recorded.json`), { url: () => server.url, ...copy });
}

/** The ids and keys of an export. An appended key's serial differs between backends, so it is left out. */
function namesIn(exported: string) {
  const lines = exported.trim().split("\n").map((line) => JSON.parse(line));
  return lines.filter((line) => !line.ratchet).map(({ id, key }) => id ?? key.replace(/\d{20}$/, "")).sort();
}

for (const release of ON_SERVERS) {
  describeWithEtcd(`the etcd keys of ${release}`, () => {
    itOpensOnServer(release, "etcd", {
      start: startEtcd,
      restore: restoreEtcd,
      hasHistory: true,
      hasExpiryTimes: false,
    });
  });

  describeWithKubernetes(`the Kubernetes objects of ${release}`, () => {
    const copy = { hasHistory: false, hasExpiryTimes: true };
    itOpensOnServer(release, "kubernetes", { start: startKubernetes, restore: restoreKubernetes, ...copy });
  });

  describeWithPostgres(`the Postgres schema of ${release}`, () => {
    const schema = readFileSync(fixture(release, "postgres.sql"), "utf8");
    const restore = (postgres, dump) => restorePostgres(postgres, schema, dump);
    itOpensOnServer(release, "postgres", { start: startPostgres, restore, hasHistory: true, hasExpiryTimes: false });
  });
}
