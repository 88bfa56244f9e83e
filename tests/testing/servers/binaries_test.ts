import { assertEquals, assertStringIncludes } from "@std/assert";
import { afterEach, beforeEach, describe, it } from "@std/testing/bdd";
import { dirname, join } from "node:path";
import { pinnedVersion } from "../../../scripts/servers/install.ts";

describe("finding a server", () => {
  let home: string;
  beforeEach(async () => void (home = await Deno.makeTempDir()));
  afterEach(() => Deno.remove(home, { recursive: true }));

  async function place(file: string, text = "") {
    const path = join(home, file);
    await Deno.mkdir(dirname(path), { recursive: true });
    await Deno.writeTextFile(path, text, { mode: 0o755 });
    return path;
  }

  async function find(finder: string, env = {}) {
    const binaries = import.meta.resolve("../../../src/testing/servers/binaries.ts");
    const { stdout } = await new Deno.Command(Deno.execPath(), {
      args: ["eval", "--no-config", `console.log((await import("${binaries}")).${finder}() ?? "")`],
      clearEnv: true,
      env: { XDG_CACHE_HOME: home, PATH: join(home, "bin"), ...env },
    }).output();
    return new TextDecoder().decode(stdout).trim();
  }

  it("prefers the environment to PATH, PATH to the cache, and the current etcd to Debian's", async () => {
    assertEquals(await find("findEtcd"), "");
    for (const file of ["ratchet/etcd-debian/etcd", `ratchet/etcd-${pinnedVersion("etcd")}/etcd`, "bin/etcd"]) {
      const path = await place(file);
      assertEquals(await find("findEtcd"), path);
    }
    const asset = await place("assets/etcd");
    assertEquals(await find("findEtcd", { KUBEBUILDER_ASSETS: dirname(asset) }), asset);
    assertEquals(await find("findEtcd", { KUBEBUILDER_ASSETS: dirname(asset), RATCHET_ETCD: "/chosen" }), "/chosen");
  });

  describe("a missing kube-apiserver", () => {
    const fetched = `ratchet/kube-apiserver-conda-${pinnedVersion("kube-apiserver-conda")}/kube-apiserver`;
    const built = `ratchet/kube-apiserver-${pinnedVersion("kube-apiserver")}/kube-apiserver`;

    /** Stands in for a tool: it makes a program at `file`, in which `$2` is the value of its `option`. */
    const placeTool = (name: string, option: string, file: string) =>
      place(
        `bin/${name}`,
        `#!/bin/sh
        PATH=/usr/bin:/bin
        while [ "$1" != ${option} ]; do shift; done
        mkdir -p "$(dirname "${file}")" && touch "${file}" && chmod +x "${file}"`,
      );

    async function install() {
      const script = new URL("../../../scripts/servers.ts", import.meta.url).href;
      const { code } = await new Deno.Command(Deno.execPath(), {
        args: ["run", "-A", "--no-config", script, "kube-apiserver"],
        clearEnv: true,
        env: { XDG_CACHE_HOME: home, PATH: join(home, "bin") },
      }).output();
      return [code, await find("findKubeApiserver")];
    }

    it("comes from micromamba, although Go is at hand", async () => {
      await placeTool("go", "-o", "$2");
      await placeTool("micromamba", "--prefix", "$2/bin/kube-apiserver");
      assertEquals(await install(), [0, join(home, fetched)]);
    });

    it("is built where micromamba is missing", async () => {
      await placeTool("go", "-o", "$2");
      assertEquals(await install(), [0, join(home, built)]);
    });

    it("is built where micromamba fails, and without Go is an error", async () => {
      await place("bin/micromamba", "#!/bin/sh\nexit 1");
      assertEquals(await install(), [1, ""]);
      await placeTool("go", "-o", "$2");
      assertEquals(await install(), [0, join(home, built)]);
    });
  });

  it("names the cache for the versions that the Go modules pin", async () => {
    const modules = [["etcd", "go.etcd.io/etcd/server/v3"], ["kube-apiserver", "k8s.io/kubernetes"]] as const;
    for (const [name, module] of modules) {
      const goMod = await Deno.readTextFile(new URL(`../../../scripts/servers/${name}/go.mod`, import.meta.url));
      assertStringIncludes(goMod, `\t${module} v${pinnedVersion(name)} `);
    }
  });
});
