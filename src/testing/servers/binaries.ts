import { accessSync, constants, existsSync, readdirSync, statSync } from "node:fs";
import { homedir } from "node:os";
import { delimiter, join, resolve } from "node:path";
import process from "node:process";

/** Each server's file or folder in the cache. A pinned one is named for its version, so a new pin is got afresh. */
const CACHED = {
  "etcd": "etcd-3.7.4/etcd",
  "etcd-debian": "etcd-debian/etcd",
  "kube-apiserver": "kube-apiserver-1.37.2/kube-apiserver",
  "kube-apiserver-conda": "kube-apiserver-conda-1.34.3/kube-apiserver",
  "postgres": "postgres-debian/root",
  "pgbouncer": "pgbouncer-debian/root",
  "haproxy": "haproxy-debian/root",
  "nginx": "nginx-debian/root",
};

/** A server that the cache can hold. */
export type ServerName = keyof typeof CACHED;

/** What to do about a missing etcd. */
export const ETCD_REMEDY =
  "No etcd was found. Set RATCHET_ETCD to its path, put it on PATH, or run `deno task servers etcd` in Ratchet's repository.";

/** What to do about a missing kube-apiserver. */
export const KUBE_APISERVER_REMEDY =
  "No kube-apiserver was found. Set KUBEBUILDER_ASSETS to its directory, put it on PATH, or run `deno task servers kube-apiserver` in Ratchet's repository.";

/** What to do about a missing Postgres. */
export const POSTGRES_REMEDY =
  "No Postgres was found. Set RATCHET_POSTGRES to the path of `postgres`, put it on PATH, or run `deno task servers postgres` in Ratchet's repository.";

/** What to do about a missing PgBouncer. */
export const PGBOUNCER_REMEDY =
  "No PgBouncer was found. Put it on PATH, or run `deno task servers pgbouncer` in Ratchet's repository.";

/** What to do about a missing HAProxy or nginx. */
export const BALANCERS_REMEDY =
  "HAProxy or nginx was not found. Put both on PATH, or run `deno task servers haproxy nginx` in Ratchet's repository.";

/** The per-user cache. */
export function cacheDirectory(): string {
  return join(process.env.XDG_CACHE_HOME || join(homedir(), ".cache"), "ratchet");
}

/** Where the cache keeps a server, whether or not it is there yet. */
export function cachedPath(name: ServerName): string {
  return join(cacheDirectory(), CACHED[name]);
}

/** Whether `path` is a file that this user may run. */
export function isExecutable(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

/** The first `command` in `KUBEBUILDER_ASSETS` or on PATH. */
export function findCommand(command: string): string | undefined {
  const directories = [process.env.KUBEBUILDER_ASSETS, ...(process.env.PATH ?? "").split(delimiter)];
  return directories.flatMap((directory) => directory ? [resolve(directory, command)] : []).find(isExecutable);
}

/** The etcd to run. A wrong `RATCHET_ETCD` fails at start-up, so that no other version is tested in its place. */
export function findEtcd(): string | undefined {
  return process.env.RATCHET_ETCD || findCommand("etcd") ||
    [cachedPath("etcd"), cachedPath("etcd-debian")].find(isExecutable);
}

/** The kube-apiserver to run. */
export function findKubeApiserver(): string | undefined {
  return findCommand("kube-apiserver") ??
    [cachedPath("kube-apiserver"), cachedPath("kube-apiserver-conda")].find(isExecutable);
}

/** The Postgres to run. Debian keeps it off PATH, in a folder for each version. */
export function findPostgres(): string | undefined {
  const newestIn = (root: string) => {
    const folder = join(root, "usr/lib/postgresql");
    const versions = existsSync(folder) ? readdirSync(folder).sort((a, b) => Number(b) - Number(a)) : [];
    return versions.map((version) => join(folder, version, "bin/postgres")).find(isExecutable);
  };
  return process.env.RATCHET_POSTGRES || (findCommand("postgres") ?? newestIn("/") ?? newestIn(cachedPath("postgres")));
}

/** The PgBouncer to run. */
export function findPgBouncer(): string | undefined {
  const places = ["/", cachedPath("pgbouncer")].map((root) => join(root, "usr/sbin/pgbouncer"));
  return findCommand("pgbouncer") ?? places.find(isExecutable);
}

/** The HAProxy to run. */
export function findHaproxy(): string | undefined {
  return findBalancer("haproxy");
}

/** The nginx to run. */
export function findNginx(): string | undefined {
  return findBalancer("nginx");
}

/** The cache has a script in the program's place, which runs it with the libraries that were unpacked beside it. */
function findBalancer(name: "haproxy" | "nginx"): string | undefined {
  return findCommand(name) ?? [join("/usr/sbin", name), join(cachedPath(name), name)].find(isExecutable);
}
