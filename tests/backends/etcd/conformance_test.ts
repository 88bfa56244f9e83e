import { afterAll, beforeAll, describe } from "@std/testing/bdd";
import { EtcdBackend } from "../../../src/backends/etcd/mod.ts";
import { reportsProgressSoundly } from "../../../src/backends/etcd/watch/progress.ts";
import { type EtcdCluster, startEtcd } from "../../../src/testing/mod.ts";
import { findEtcd } from "../../../src/testing/servers/binaries.ts";
import { itConforms } from "../../support/conformance.ts";
import { describeWithEtcd } from "../../support/servers.ts";

describeWithEtcd("conformance of the etcd backend", () => {
  let etcd: EtcdCluster;
  beforeAll(async () => void (etcd = await startEtcd()));
  afterAll(() => etcd.stop());

  // An older release cannot safely be asked for progress, and reports it unasked only every ten minutes.
  const { stdout } = new Deno.Command(findEtcd()!, { args: ["--version"] }).outputSync();
  const [version] = /\d+\.\d+\.\d+/.exec(new TextDecoder().decode(stdout))!;
  const exceptions = reportsProgressSoundly(version) ? [] : ["prompt-bookmarks" as const];

  const variants = { "with coalescing": {}, "without coalescing, under a prefix": { coalesce: false, prefix: "é/" } };
  for (const [name, options] of Object.entries(variants)) {
    describe(name, () =>
      itConforms({
        open: () => new EtcdBackend({ endpoints: etcd.endpoints, ...options }),
        compact: (revision) => etcd.compact(revision),
        exceptions,
      }));
  }
});
