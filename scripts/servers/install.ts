import { mkdir, mkdtemp, readFile, rename, rm } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import {
  cachedPath,
  findCommand,
  findEtcd,
  findHaproxy,
  findKubeApiserver,
  findNginx,
  findPgBouncer,
  findPostgres,
  isExecutable,
  type ServerName,
} from "../../src/testing/servers/binaries.ts";
import { run } from "./commands.ts";
import { fetchFromCondaForge } from "./conda.ts";
import { postgresPackages, unpackPackages, unpackProgram, withMissingLibraries } from "./debian.ts";

const PROGRESS_INTERVAL_MS = 15_000;
const NEEDS_APT = "It needs apt-get with fresh package lists (`apt-get update`).";

interface Recipe {
  /** A copy that is already at hand. */
  find(): string | undefined;
  /** Makes the binary, or the folder that holds it, inside `scratch` and returns its path. */
  make(scratch: string): Promise<string>;
  remedy: string;
  /** A build from conda-forge, which is tried first where micromamba is at hand, since it takes seconds. */
  prebuilt?: ServerName;
}

const RECIPES: Record<ServerName, Recipe> = {
  "etcd": {
    // With Go at hand, Debian's old release is no reason to go without the current one.
    find: () => findEtcd() === cachedPath("etcd-debian") && findCommand("go") ? undefined : findEtcd(),
    make: (scratch) => buildWithGo("etcd", scratch),
    remedy: "Install Go, or set RATCHET_ETCD to an etcd binary.",
  },
  "etcd-debian": {
    find: () => [cachedPath("etcd-debian")].find(isExecutable),
    make: async (scratch) => join(await unpackPackages(["etcd-server"], scratch), "usr/bin/etcd"),
    remedy: `${NEEDS_APT} Elsewhere, set RATCHET_ETCD.`,
  },
  "kube-apiserver": {
    find: findKubeApiserver,
    make: (scratch) => buildWithGo("kube-apiserver", scratch, kubernetesVersionFlags()),
    remedy: "Install micromamba or Go, or set KUBEBUILDER_ASSETS to a directory that holds kube-apiserver.",
    prebuilt: "kube-apiserver-conda",
  },
  "kube-apiserver-conda": {
    find: () => [cachedPath("kube-apiserver-conda")].find(isExecutable),
    make: (scratch) =>
      fetchFromCondaForge(`kubernetes-server=${pinnedVersion("kube-apiserver-conda")}`, "kube-apiserver", scratch),
    remedy: "It needs micromamba, and conda-forge within reach.",
  },
  "postgres": {
    find: findPostgres,
    make: async (scratch) => unpackPackages(await postgresPackages(), scratch),
    remedy: `${NEEDS_APT} Elsewhere, set RATCHET_POSTGRES.`,
  },
  "pgbouncer": {
    find: findPgBouncer,
    make: async (scratch) => unpackPackages(await withMissingLibraries("pgbouncer"), scratch),
    remedy: `${NEEDS_APT} Elsewhere, put pgbouncer on PATH.`,
  },
  "haproxy": {
    find: findHaproxy,
    make: (scratch) => unpackProgram("haproxy", scratch),
    remedy: `${NEEDS_APT} Elsewhere, put haproxy on PATH.`,
  },
  "nginx": {
    find: findNginx,
    make: (scratch) => unpackProgram("nginx", scratch),
    remedy: `${NEEDS_APT} Elsewhere, put nginx on PATH.`,
  },
};

/** The servers that can be installed. */
export const SERVER_NAMES = Object.keys(RECIPES) as ServerName[];

/** The servers that a whole run of the tests needs. */
export const USUAL_SERVERS: ServerName[] = ["etcd", "kube-apiserver", "postgres", "pgbouncer", "haproxy", "nginx"];

/** The version that names a pinned server's place in the cache. */
export function pinnedVersion(name: ServerName): string {
  return basename(dirname(cachedPath(name))).slice(name.length + 1);
}

/** Kubernetes learns its own version from the linker. */
function kubernetesVersionFlags(): string[] {
  const version = pinnedVersion("kube-apiserver");
  const [gitMajor, gitMinor] = version.split(".");
  return Object.entries({ gitVersion: `v${version}`, gitMajor, gitMinor })
    .map(([variable, value]) => `-X k8s.io/component-base/version.${variable}=${value}`);
}

async function buildWithGo(name: string, scratch: string, linkFlags: string[] = []): Promise<string> {
  const cwd = join(import.meta.dirname!, name);
  const [, tool] = (await readFile(join(cwd, "go.mod"), "utf8")).match(/^tool (\S+)$/m)!;
  const binary = join(scratch, name);
  console.log(`${name}: building ${tool}. This takes minutes, once.`);
  await run("go", ["build", "-ldflags", ["-s", "-w", ...linkFlags].join(" "), "-o", binary, tool], {
    cwd,
    env: { CGO_ENABLED: "0", GOWORK: "off" },
  });
  return binary;
}

/** Works beside the target and then renames, so the cache never holds half a binary. */
async function install(name: ServerName): Promise<string> {
  const target = cachedPath(name);
  await mkdir(dirname(target), { recursive: true });
  const scratch = await mkdtemp(`${target}-partial-`);
  const started = Date.now();
  const progress = setInterval(
    () => console.log(`${name}: still working after ${Math.round((Date.now() - started) / 1000)} s`),
    PROGRESS_INTERVAL_MS,
  );
  try {
    await rename(await RECIPES[name].make(scratch), target);
    return target;
  } finally {
    clearInterval(progress);
    await rm(scratch, { recursive: true, force: true });
  }
}

/** Puts each server that is not yet at hand into the cache. Returns whether all of them can now be run. */
export async function installMissing(names: ServerName[]): Promise<boolean> {
  let complete = true;
  for (const name of names) {
    const { find, prebuilt, remedy } = RECIPES[name];
    if (prebuilt && !find() && findCommand("micromamba")) await installMissing([prebuilt]);
    try {
      console.log(`${name}: ${find() ?? await install(name)}`);
    } catch (error) {
      console.error(`${name}: NOT AVAILABLE. ${(error as Error).message} ${remedy}`);
      const canFallBack = name === "etcd" && !findCommand("go");
      if (!canFallBack || !await installMissing(["etcd-debian"])) complete = false;
    }
  }
  return complete;
}
