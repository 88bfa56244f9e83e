import { afterAll, beforeAll, describe } from "@std/testing/bdd";
import { randomUUID } from "node:crypto";
import { startEtcd, startKubernetes, startPostgres } from "../../src/testing/mod.ts";
import { workspace } from "../cli/support.ts";
import { describeWithRelease, RELEASES } from "../support/released.ts";
import { describeWithEtcd, describeWithKubernetes, describeWithPostgres } from "../support/servers.ts";
import { itWorksSideBySide } from "./side_by_side.ts";

function besideEach(releases: readonly string[], shared) {
  for (const release of releases) {
    describeWithRelease(release, `beside ${release}`, () => itWorksSideBySide(release, shared));
  }
}

describe("clients that share a SQLite file", () => {
  let files;
  beforeAll(() => void (files = workspace()));
  afterAll(() => files[Symbol.dispose]());
  besideEach(RELEASES, { url: () => `sqlite:${files.path(randomUUID())}`, hasTransactions: true });
});

describeWithEtcd("clients that share an etcd", () => {
  let etcd;
  beforeAll(async () => void (etcd = await startEtcd()));
  afterAll(() => etcd?.stop());
  besideEach(RELEASES, { url: () => etcd.url, endpoint: () => etcd.endpoints[0], hasTransactions: true });
});

describeWithKubernetes("clients that share a Kubernetes namespace", () => {
  let cluster;
  beforeAll(async () => void (cluster = await startKubernetes()));
  afterAll(() => cluster?.stop());
  besideEach(RELEASES, { url: () => cluster.url, hasTransactions: false });
});

describeWithPostgres("clients that share a Postgres schema", () => {
  let postgres;
  beforeAll(async () => void (postgres = await startPostgres()));
  afterAll(() => postgres?.stop());
  const endpoint = () => postgres.primary.endpoint;
  // Each test has a new schema, which its first client makes. The first release had no Postgres backend.
  const url = () => postgres.urlOf([endpoint()], { schema: randomUUID() });
  besideEach(RELEASES.slice(1), { url, endpoint, hasTransactions: true });
});
