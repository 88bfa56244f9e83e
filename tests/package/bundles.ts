import { assertEquals, assertMatch } from "@std/assert";
import { afterAll, beforeAll, describe, it } from "@std/testing/bdd";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import manifest from "../../deno.json" with { type: "json" };
import { type KubernetesCluster, type PostgresCluster, startKubernetes, startPostgres } from "../../src/testing/mod.ts";
import {
  attempt,
  importerOf,
  type Installation,
  linkToCheckout,
  makeConsumer,
  SPECIFIERS,
  succeed,
} from "./support.ts";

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
        async function bundle(program: string, folder: string, ...more: string[]) {
          const esbuild = join(tools(), "node_modules/.bin/esbuild");
          const flags = ["--bundle", "--platform=node", `--format=${format}`, `--outfile=${join(folder, file)}`];
          const { code, stderr } = await attempt(
            [esbuild, program, "--log-level=warning", ...flags, ...more],
            on(22),
          );
          assertEquals([code, stderr], [0, ""]);
        }
        const away = (major: number) => ({ ...on(major), cwd: elsewhere });
        beforeAll(() => bundle("jobs.mjs", elsewhere));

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
          await bundle("jobs.mjs", on(22).cwd, "--external:etcd3");
          assertEquals(await succeed(["node", file, "client", etcdUrl()], on(22)), "done\n");
        });

        it("takes every export", async () => {
          for (const specifier of SPECIFIERS) {
            writeFileSync(join(on(22).cwd, "importer.mjs"), importerOf(specifier));
            await bundle("importer.mjs", elsewhere);
            assertEquals(await succeed(["node", file], away(22)), "done\n", specifier);
          }
        });
      });
    }
  });
}

/** Checks programs that `deno bundle` has made from the source. */
export function describeDenoBundles(etcdUrl: () => string) {
  describe("bundled from the source by Deno", () => {
    let cwd: string;
    beforeAll(() => {
      cwd = makeConsumer();
      linkToCheckout(cwd, { etcd3: manifest.imports.etcd3 });
    });
    afterAll(() => rmSync(cwd, { recursive: true }));
    const deno = (...args: string[]) => succeed([Deno.execPath(), ...args], { cwd });

    it("takes every export", async () => {
      for (const specifier of SPECIFIERS) {
        writeFileSync(join(cwd, "importer.mjs"), importerOf(specifier));
        await deno("bundle", "--output=bundle.js", "importer.mjs");
        assertEquals(await deno("run", "-A", "--no-config", "bundle.js"), "done\n", specifier);
      }
    });

    it("works on etcd, and has `client` where npm:etcd3 is in the import map", async () => {
      await deno("bundle", "--output=bundle.js", "jobs.mjs");
      assertEquals(await deno("run", "-A", "--no-config", "bundle.js", "backend", etcdUrl()), "done\n");
      await deno("install");
      assertEquals(await deno("run", "-A", "bundle.js", "client", etcdUrl()), "done\n");
    });
  });
}
