// deno task test:package
//
// Installs the package as a Node user would. It takes minutes, so its name keeps it out of `deno task test`.
// The install from git is of the last commit.
import { assert, assertEquals, assertMatch } from "@std/assert";
import { afterAll, beforeAll, describe, it } from "@std/testing/bdd";
import { cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import manifest from "../../deno.json" with { type: "json" };
import { filesIn } from "../../scripts/npm/files.ts";
import { type EtcdCluster, startEtcd } from "../../src/testing/mod.ts";
import { findCommand, findEtcd, findKubeApiserver, findPostgres } from "../../src/testing/servers/binaries.ts";
import { describeWithKubernetes } from "../support/servers.ts";
import { describeBundles, describeDenoBundles } from "./bundles.ts";
import { describeJest } from "./jest.ts";
import { writePostgresCertificates } from "./postgres_certificates.ts";
import { attempt, INSTALL, makeConsumer, ROOT, succeed } from "./support.ts";
import { describeTls } from "./tls.ts";

/** The oldest releases that the manual promises. */
const NODES: Record<string, string> = { 20: "20.19.0", 22: "22.19.0" };
const SYSTEM_TOOLS = ["npm", "npx", "git", "sh", "env", "sed", "basename", "uname", "tar", "gzip"];
const SOURCES = {
  "the tarball": join(ROOT, `dist/ratchet-store-${manifest.version}.tgz`),
  "git": `git+${pathToFileURL(ROOT).href.replace(/\/$/, "")}`,
};

/** The TypeScript blocks of a page. One that is marked no-run needs a server. */
function examplesIn(page: string) {
  const blocks = readFileSync(join(ROOT, page), "utf8").matchAll(/^```ts(.*)\n([^]*?)^```/gm);
  return [...blocks].map(([, flags, code]) => ({ code, runs: !flags.includes("no-run") }));
}

describeWithKubernetes("the npm package", () => {
  let tools: string;
  let etcd: EtcdCluster;

  beforeAll(async () => {
    tools = mkdtempSync(join(tmpdir(), "ratchet-tools-"));
    console.log(await succeed([Deno.execPath(), "task", "build:npm"], { cwd: ROOT }));
    await succeed([...INSTALL, "--prefix", tools, "typescript@7", "esbuild@0.28", "zod@4"]);
    // Each Node gets a PATH of its own, with no Deno on it.
    for (const [major, version] of Object.entries(NODES)) {
      const home = join(tools, major);
      mkdirSync(join(home, "bin"), { recursive: true });
      await succeed([...INSTALL, "--prefix", home, `node@${version}`]);
      symlinkSync(join(home, "node_modules/node/bin/node"), join(home, "bin/node"));
      for (const tool of SYSTEM_TOOLS) symlinkSync(findCommand(tool)!, join(home, "bin", tool));
      symlinkSync(findKubeApiserver()!, join(home, "bin/kube-apiserver"));
    }
    etcd = await startEtcd();
  });

  afterAll(async () => {
    await etcd?.stop();
    rmSync(tools, { recursive: true });
  });

  describeDenoBundles(() => etcd.url);

  for (const [name, source] of Object.entries(SOURCES)) {
    describe(`installed from ${name}`, () => {
      let cwd: string;
      const on = (major: string | number) => ({
        cwd,
        env: {
          PATH: join(tools, `${major}/bin`),
          DENO_DIR: join(tools, "deno"),
          RATCHET_ETCD: findEtcd()!,
          RATCHET_POSTGRES: findPostgres()!,
        },
      });

      async function passes(major: string | number, ...words: string[]) {
        const report = await succeed(["node", "--test-reporter=tap", ...words], on(major));
        const [passed, skipped] = ["pass", "skipped"].map((word) => report.match(`\n# ${word} (\\d+)`)![1]);
        console.log(`${passed} passed, ${skipped} skipped`);
        assert(Number(passed) > 0);
      }

      beforeAll(async () => {
        cwd = makeConsumer();
        writeFileSync(join(cwd, "package.json"), '{"type":"module"}');
        await succeed([...INSTALL, source], on(20));
      });
      afterAll(() => rmSync(cwd, { recursive: true }));

      for (const major of Object.keys(NODES)) {
        it(`does the main job on Node ${major}, by import and by require`, async () => {
          assertEquals(await succeed(["node", "--version"], on(major)), `v${NODES[major]}\n`);
          for (const program of ["by_import.mjs", "by_require.cjs"]) {
            assertEquals(await succeed(["node", program, etcd.url], on(major)), "done\n");
          }
        });
      }

      it("type-checks a consumer", async () => {
        const flags = ["--noEmit", "--strict", "--module", "nodenext", "--target", "es2022", "--types", "node"];
        await succeed([join(tools, "node_modules/.bin/tsc"), ...flags, "types.mts", "types.cts"], on(22));
      });

      it("has the ratchet command", async () => {
        const ratchet = (major: number, ...args: string[]) =>
          attempt([join(cwd, "node_modules/.bin/ratchet"), ...args], on(major));
        writeFileSync(join(cwd, "in.yaml"), "id: /planes/radius/local\ndata: {a: 1}");
        assertEquals((await ratchet(20, "import", "in.yaml", "--store", etcd.url)).code, 0);
        const copied = await ratchet(22, "copy", etcd.url, "sqlite:ratchet.db", "--quiet");
        assertEquals([copied.code, copied.stderr], [0, ""]);
        assertEquals(JSON.parse((await ratchet(22, "get", "/planes/radius/local", "--json")).stdout).data, { a: 1 });
        assertEquals((await ratchet(22, "get", "/planes/radius/none")).code, 3);
        assertMatch((await ratchet(20, "crd")).stdout, /kind: Role/);
      });

      it("says on Node 20 what SQLite and Kubernetes need", async () => {
        for (const url of ["sqlite:a.db", "kubernetes://shop?kubeconfig=none"]) {
          assertMatch((await attempt(["node", "by_import.mjs", url], on(20))).stderr, /InvalidError: .*Node 22\.19/);
        }
        assertMatch(
          (await attempt(["node", "-e", 'import("@ratchet/store/kubernetes")'], on(20))).stderr,
          /Node 22\.19/,
        );
      });

      it("ships no TypeScript source", () => {
        assertEquals(filesIn(join(cwd, "node_modules", manifest.name), /(?<!\.d)\.ts$/), []);
      });

      if (name === "git") return;

      const installation = { on, tools: () => tools, etcdUrl: () => etcd.url };
      describeBundles(installation);
      describeTls(installation);
      describeJest(installation);

      it("loads npm:etcd3 only when `client` is read", async () => {
        const program = `await import("@ratchet/store/etcd");
          const { cache } = (await import("node:module")).createRequire(process.cwd() + "/");
          console.log(Object.keys(cache).some((path) => path.includes("node_modules/etcd3")));`;
        for (const major of Object.keys(NODES)) {
          for (const flags of [[], ["--no-experimental-require-module"]]) {
            const node = (...words: string[]) => succeed(["node", ...flags, ...words], on(major));
            assertEquals(await node("--input-type=module", "-e", program), "false\n");
            assertEquals(await node("jobs.mjs", "client", etcd.url), "done\n");
          }
        }
      });

      it("backs up a SQLite store on Node 22, and keeps its locks", async () => {
        assertEquals(await succeed(["node", "backup.mjs"], on(22)), "done\n");
      });

      it("needs no timer for a call that waits for nothing", async () => {
        await succeed([...INSTALL, "@sinonjs/fake-timers@15"], on(20));
        for (const [major, targets] of [[20, []], [22, ["sqlite"]]] as const) {
          for (const target of ["memory", "simulated", ...targets]) {
            for (const library of ["node", "sinon"]) {
              assertEquals(await succeed(["node", "fake_timers.mjs", library, target], on(major)), "done\n");
            }
          }
        }
      });

      for (const major of Object.keys(NODES)) {
        it(`runs the README's first example as it is, on Node ${major}`, async () => {
          writeFileSync(join(cwd, "readme.mjs"), examplesIn("README.md")[0].code);
          assertMatch(await succeed(["node", "readme.mjs"], on(major)), /replicas: 3/);
        });

        it(`runs the docs' examples with only their types removed, on Node ${major}`, async () => {
          const examples = filesIn(join(ROOT, "docs"), /\.md$/).flatMap((page) => examplesIn(`docs/${page}`));
          assert(examples.length > 10);
          cpSync(join(tools, "node_modules/zod"), join(cwd, "node_modules/zod"), { recursive: true });
          for (const { code, runs } of examples) {
            writeFileSync(join(cwd, "example.ts"), code);
            await succeed([join(tools, "node_modules/.bin/esbuild"), "example.ts", "--outfile=example.mjs"], on(major));
            const canRun = runs && (major !== "20" || !/\/(kubernetes|sqlite)"|"sqlite:/.test(code));
            await succeed(["node", ...canRun ? [] : ["--check"], "example.mjs"], on(major));
          }
        });
      }

      for (
        const [backend, major] of Object.entries({ memory: 20, etcd: 20, postgres: 20, sqlite: 22, kubernetes: 22 })
      ) {
        it(`passes the conformance suite on ${backend}, on Node ${major}`, () =>
          passes(major, "conformance.mjs", backend));
      }

      for (const major of Object.keys(NODES)) {
        it(`checks a Postgres server's certificate on Node ${major}`, () => {
          writePostgresCertificates(cwd);
          return passes(major, "postgres_tls.mjs");
        });

        it(`works with a secured etcd on Node ${major}`, () => {
          cpSync(join(ROOT, "tests/backends/etcd/secured_scenarios.js"), join(cwd, "secured_scenarios.js"));
          return passes(major, "secured.mjs");
        });
      }
    });
  }
});
