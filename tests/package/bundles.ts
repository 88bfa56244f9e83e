import { assertEquals, assertMatch } from "@std/assert";
import { afterAll, beforeAll, describe, it } from "@std/testing/bdd";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { type KubernetesCluster, type PostgresCluster, startKubernetes, startPostgres } from "../../src/testing/mod.ts";
import { attempt, succeed } from "./support.ts";

interface Installation {
  /** The options that run a command on a major release of Node, in a project that has installed the package. */
  on(major: number): Deno.CommandOptions & { cwd: string };
  /** The project that has installed esbuild. */
  tools(): string;
  etcdUrl(): string;
}

/** Checks programs that esbuild has bundled with no special flags, in a folder that has no node_modules. */
export function describeBundles({ on, tools, etcdUrl }: Installation) {
  describe("bundled with esbuild", () => {
    let elsewhere: string;
    let kubernetes: KubernetesCluster;
    let postgres: PostgresCluster;

    beforeAll(async () => {
      elsewhere = mkdtempSync(join(tmpdir(), "ratchet-bundle-"));
      kubernetes = await startKubernetes();
      postgres = await startPostgres();
    });
    afterAll(async () => {
      await kubernetes?.stop();
      await postgres?.stop();
      rmSync(elsewhere, { recursive: true });
    });

    for (const [format, file] of Object.entries({ cjs: "bundle.cjs", esm: "bundle.mjs" })) {
      describe(`as ${format}`, () => {
        async function bundle(folder: string, ...more: string[]) {
          const esbuild = join(tools(), "node_modules/.bin/esbuild");
          const flags = ["--bundle", "--platform=node", `--format=${format}`, `--outfile=${join(folder, file)}`];
          const { code, stderr } = await attempt(
            [esbuild, "jobs.mjs", "--log-level=warning", ...flags, ...more],
            on(22),
          );
          assertEquals([code, stderr], [0, ""]);
        }
        const away = (major: number) => ({ ...on(major), cwd: elsewhere });
        beforeAll(() => bundle(elsewhere));

        it("works on every backend", async () => {
          const anywhere = [["url", "memory:"], ["url", etcdUrl()], ["backend", etcdUrl()], ["url", postgres.url]];
          const newer = [["url", `sqlite:${format}.db`], ["url", kubernetes.url]];
          for (const [major, jobs] of [[20, anywhere], [22, [...anywhere, ...newer]]] as const) {
            for (const job of jobs) assertEquals(await succeed(["node", file, ...job], away(major)), "done\n");
          }
        });

        it("runs the command only when it is called, with YAML too", async () => {
          assertMatch(await succeed(["node", file, "cli", "crd"], away(22)), /^apiVersion[^]*kind: Role/);
        });

        it("says what `client` needs, which then works", async () => {
          const { stderr } = await attempt(["node", file, "client", etcdUrl()], away(22));
          assertMatch(stderr, /InvalidError: .*--external:etcd3/);
          await bundle(on(22).cwd, "--external:etcd3");
          assertEquals(await succeed(["node", file, "client", etcdUrl()], on(22)), "done\n");
        });
      });
    }
  });
}
