import { assert, assertEquals, assertMatch, assertStringIncludes } from "@std/assert";
import { afterAll, beforeAll, describe, it } from "@std/testing/bdd";
import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import manifest from "../../deno.json" with { type: "json" };
import { rootPackageJson } from "../../scripts/npm/metadata.ts";
import { startEtcd, startKubernetes } from "../../src/testing/mod.ts";
import { describeWithEtcd, describeWithKubernetes } from "../support/servers.ts";
import { attempt, makeConsumer, ROOT, succeed } from "./support.ts";

const MANUAL = readFileSync(join(ROOT, "docs/install.md"), "utf8");
const GRPC_ENV = "--allow-env=GRPC_*,grpc_proxy,https_proxy,http_proxy,no_grpc_proxy,no_proxy";
/** Deno's npm cache, from which the etcd driver reads its .proto files. */
const NPM_CACHE = JSON.parse(await succeed([Deno.execPath(), "info", "--json"], { cwd: ROOT })).npmCache;

/** Gives the suite a service that links to the checkout, as the manual says to. */
type Module = { specifier: string; dependencies?: { code?: { specifier: string }; isDynamic?: boolean }[] };

function withService() {
  let cwd: string;
  beforeAll(() => {
    cwd = makeConsumer();
    const config = { links: [ROOT], imports: { [manifest.name]: `jsr:${manifest.name}@^${manifest.version}` } };
    writeFileSync(join(cwd, "deno.json"), JSON.stringify(config));
  });
  afterAll(() => rmSync(cwd, { recursive: true }));

  // The root certificates that a machine names to gRPC would be one more file to read.
  const env = { GRPC_DEFAULT_SSL_ROOTS_FILE_PATH: "" };
  const deno = (...args: string[]) => attempt([Deno.execPath(), ...args], { cwd, env });
  const job = (url: string, flags: string[]) => deno("run", "--no-prompt", ...flags, "by_import.mjs", url);
  return {
    deno,
    /** The flags are enough, each one is needed, and the manual has them. */
    async needsExactly(url: string, flags: string[]) {
      const { stdout, stderr } = await job(url, flags);
      assertEquals(stdout, "done\n", stderr);
      for (const flag of flags) {
        assertStringIncludes(MANUAL, flag === GRPC_ENV ? flag : flag.split("=")[0]);
        const without = await job(url, flags.filter((other) => other !== flag));
        assertMatch(without.stderr, new RegExp(`${flag.split("=")[0]}|cannot be read|Name resolution failed`));
        assertEquals(without.stdout, "");
      }
    },
  };
}

describe("a Deno service outside the checkout", () => {
  const service = withService();

  it("needs no permission for memory", () => service.needsExactly("memory:", []));

  it("needs one file and its log for SQLite", () =>
    service.needsExactly("sqlite:a.db", ["--allow-read=a.db,a.db-wal", "--allow-write=a.db,a.db-wal"]));

  it("runs the command from its export", async () => {
    const { stdout, stderr } = await service.deno("run", "-A", `${manifest.name}/cli`, "--version");
    assertEquals(stdout, `ratchet ${manifest.version}\n`, stderr);
  });
});

describeWithEtcd("a Deno service on etcd", () => {
  const service = withService();

  it("needs the members, gRPC's variables and the driver's own files", async () => {
    await using etcd = await startEtcd();
    await service.needsExactly(etcd.url, [`--allow-net=${etcd.endpoints}`, GRPC_ENV, `--allow-read=${NPM_CACHE}`]);
  });

  it("needs its certificates for TLS, and for a named member both the name and the address", async () => {
    await using etcd = await startEtcd({ tls: { clientCertificates: true } });
    const { caPath, certPath, keyPath } = etcd.certificates!;
    const named = etcd.url.replace("127.0.0.1", "localhost");
    await service.needsExactly(`${named}?ca=${caPath}&cert=${certPath}&key=${keyPath}`, [
      `--allow-net=localhost,${etcd.endpoints}`,
      GRPC_ENV,
      `--allow-read=${NPM_CACHE},${caPath},${certPath},${keyPath}`,
    ]);
  });
});

describeWithKubernetes("a Deno service on Kubernetes", () => {
  const service = withService();

  it("needs the server, the kubeconfig and the environment", async () => {
    await using cluster = await startKubernetes();
    await service.needsExactly(cluster.url, [
      `--allow-net=${new URL(cluster.endpoints[0]).host}`,
      `--allow-read=${cluster.kubeconfig}`,
      "--allow-env",
    ]);
  });
});

describe("the package", () => {
  async function loadedBy(entry: string) {
    const graph = JSON.parse(await succeed([Deno.execPath(), "info", "--json", entry], { cwd: ROOT }));
    const modules = new Map<string, Module>(graph.modules.map((module: Module) => [module.specifier, module]));
    const loaded = new Set<string>(graph.roots);
    for (const specifier of loaded) {
      for (const { code, isDynamic } of modules.get(specifier)?.dependencies ?? []) {
        if (code && !isDynamic) loaded.add(code.specifier);
      }
    }
    return [...loaded];
  }

  for (const name of [".", "./cli"] as const) {
    it(`loads no driver and no YAML when ${name} is imported`, async () => {
      const loaded = await loadedBy(manifest.exports[name]);
      assert(loaded.some((specifier) => specifier.endsWith("/open_store.ts")));
      assertEquals(loaded.filter((specifier) => /^npm:(?!\/?@opentelemetry\/api@)|^node:sqlite/.test(specifier)), []);
    });
  }

  it("has a package.json that `deno task build:npm --manifest` would not change", () => {
    assertEquals(JSON.parse(readFileSync(join(ROOT, "package.json"), "utf8")), rootPackageJson());
  });
});
