import { assertEquals, assertStringIncludes } from "@std/assert";
import { afterEach, beforeEach, describe, it } from "@std/testing/bdd";
import { dirname, join } from "node:path";
import { pinnedVersion } from "../../../scripts/servers/install.ts";

describe("finding a server", () => {
  let home: string;
  beforeEach(async () => void (home = await Deno.makeTempDir()));
  afterEach(() => Deno.remove(home, { recursive: true }));

  async function place(file: string) {
    const path = join(home, file);
    await Deno.mkdir(dirname(path), { recursive: true });
    await Deno.writeTextFile(path, "", { mode: 0o755 });
    return path;
  }

  async function findEtcd(env = {}) {
    const binaries = import.meta.resolve("../../../src/testing/servers/binaries.ts");
    const { stdout } = await new Deno.Command(Deno.execPath(), {
      args: ["eval", "--no-config", `console.log((await import("${binaries}")).findEtcd() ?? "")`],
      clearEnv: true,
      env: { XDG_CACHE_HOME: home, PATH: join(home, "bin"), ...env },
    }).output();
    return new TextDecoder().decode(stdout).trim();
  }

  it("prefers the environment to PATH, PATH to the cache, and the current etcd to Debian's", async () => {
    assertEquals(await findEtcd(), "");
    for (const file of ["ratchet/etcd-debian/etcd", `ratchet/etcd-${pinnedVersion("etcd")}/etcd`, "bin/etcd"]) {
      const path = await place(file);
      assertEquals(await findEtcd(), path);
    }
    const asset = await place("assets/etcd");
    assertEquals(await findEtcd({ KUBEBUILDER_ASSETS: dirname(asset) }), asset);
    assertEquals(await findEtcd({ KUBEBUILDER_ASSETS: dirname(asset), RATCHET_ETCD: "/chosen" }), "/chosen");
  });

  it("names the cache for the versions that the Go modules pin", async () => {
    const modules = [["etcd", "go.etcd.io/etcd/server/v3"], ["kube-apiserver", "k8s.io/kubernetes"]] as const;
    for (const [name, module] of modules) {
      const goMod = await Deno.readTextFile(new URL(`../../../scripts/servers/${name}/go.mod`, import.meta.url));
      assertStringIncludes(goMod, `\t${module} v${pinnedVersion(name)} `);
    }
  });
});
