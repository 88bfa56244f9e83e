import { assert, assertEquals, assertMatch, assertStringIncludes } from "@std/assert";
import { afterAll, beforeAll, describe, it } from "@std/testing/bdd";
import { readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import manifest from "../../deno.json" with { type: "json" };
import { rootPackageJson } from "../../scripts/npm/metadata.ts";
import { type EtcdCluster, startEtcd, startKubernetes, startPostgres } from "../../src/testing/mod.ts";
import { describeWithEtcd, describeWithKubernetes, describeWithPostgres } from "../support/servers.ts";
import { attempt, linkToCheckout, makeConsumer, ROOT, succeed } from "./support.ts";

const MANUAL = readFileSync(join(ROOT, "docs/install.md"), "utf8");
const GRPC_ENV = "--allow-env=GRPC_*,grpc_proxy,https_proxy,http_proxy,no_grpc_proxy,no_proxy";

type Module = { specifier: string; dependencies?: { code?: { specifier: string }; isDynamic?: boolean }[] };

/** Gives the suite a service that links to the checkout, as the manual says to. */
function withService() {
  let cwd: string;
  beforeAll(() => {
    cwd = makeConsumer();
    linkToCheckout(cwd);
  });
  afterAll(() => rmSync(cwd, { recursive: true }));

  // The root certificates that a machine names to gRPC would be one more file to read.
  const env = { GRPC_DEFAULT_SSL_ROOTS_FILE_PATH: "" };
  const deno = (...args: string[]) => attempt([Deno.execPath(), ...args], { cwd, env });
  return {
    deno,
    /** Runs Deno, which writes each permission that it checks to a file. */
    audited: (file: string, ...args: string[]) =>
      attempt([Deno.execPath(), ...args], { cwd, env: { DENO_AUDIT_PERMISSIONS: file } }),
    /** The flags are enough, each one is needed, and the manual has them. */
    async needsExactly(url: string, flags: string[], job = "url") {
      const run = (flags: string[]) => deno("run", "--no-prompt", ...flags, "jobs.mjs", job, url);
      const { stdout, stderr } = await run(flags);
      assertEquals(stdout, "done\n", stderr);
      for (const flag of flags) {
        assertStringIncludes(MANUAL, flag === GRPC_ENV ? flag : flag.split("=")[0]);
        const without = await run(flags.filter((other) => other !== flag));
        assertMatch(without.stderr, new RegExp(`${flag.split("=")[0]}|cannot be read|getaddrinfo EPERM`));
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

  it("needs only the folder for a backup", () =>
    service.needsExactly("sqlite:b.db", ["--allow-read=.", "--allow-write=."], "backup"));

  it("runs the command from its export", async () => {
    const { stdout, stderr } = await service.deno("run", "-A", `${manifest.name}/cli`, "--version");
    assertEquals(stdout, `ratchet ${manifest.version}\n`, stderr);
  });
});

describeWithEtcd("a Deno service on etcd", () => {
  const service = withService();

  let etcd: EtcdCluster;
  beforeAll(async () => void (etcd = await startEtcd()));
  afterAll(() => etcd.stop());

  for (const job of ["url", "backend"]) {
    it(`needs only the members, given a ${job}`, () =>
      service.needsExactly(etcd.url, [`--allow-net=${etcd.endpoints}`], job));
  }

  it("needs only the name of a named member", () => {
    const named = etcd.endpoints[0].replace("127.0.0.1", "localhost");
    return service.needsExactly(`etcd://${named}`, [`--allow-net=${named}`]);
  });

  it("asks for no other permission, even where it could prompt", async () => {
    const audit = Deno.makeTempFileSync();
    const { stdout, stderr } = await service.audited(audit, "run", "-A", "jobs.mjs", "backend", etcd.url);
    assertEquals(stdout, "done\n", stderr);
    const asked = readFileSync(audit, "utf8").trim().split("\n").map((line) => JSON.parse(line));
    rmSync(audit);
    // The proxy variables are read only because they are granted.
    assertEquals(asked.filter(({ permission, value }) => permission !== "net" && !/proxy$/i.test(value)), []);
  });

  it("needs gRPC's variables and the driver's own files only for `client`", async () => {
    const { npmCache } = JSON.parse(await succeed([Deno.execPath(), "info", "--json"], { cwd: ROOT }));
    const flags = [`--allow-net=${etcd.endpoints}`, GRPC_ENV, `--allow-read=${npmCache}`];
    await service.needsExactly(etcd.url, flags, "client");
  });

  it("needs its certificates for TLS", async () => {
    await using secured = await startEtcd({ tls: { clientCertificates: true } });
    const { caPath, certPath, keyPath } = secured.certificates!;
    await service.needsExactly(`${secured.url}?ca=${caPath}&cert=${certPath}&key=${keyPath}`, [
      `--allow-net=${secured.endpoints}`,
      `--allow-read=${caPath},${certPath},${keyPath}`,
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

describeWithPostgres("a Deno service on Postgres", () => {
  const service = withService();

  it("needs the server and the environment", async () => {
    await using postgres = await startPostgres();
    await service.needsExactly(postgres.url, [`--allow-net=${postgres.primary.endpoint}`, "--allow-env"]);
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

  it("loads no npm:etcd3 for an etcd:// URL", async () => {
    const loaded = await loadedBy("src/backends/etcd/open.ts");
    assert(loaded.includes("node:http2"));
    assertEquals(loaded.filter((specifier) => /etcd3|grpc-js/.test(specifier)), []);
  });

  it("has a package.json that `deno task build:npm --manifest` would not change", () => {
    assertEquals(JSON.parse(readFileSync(join(ROOT, "package.json"), "utf8")), rootPackageJson());
  });
});
