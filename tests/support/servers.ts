import { fail } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import {
  BALANCERS_REMEDY,
  ETCD_REMEDY,
  findEtcd,
  findHaproxy,
  findKubeApiserver,
  findNginx,
  findPgBouncer,
  findPostgres,
  KUBE_APISERVER_REMEDY,
  PGBOUNCER_REMEDY,
  POSTGRES_REMEDY,
} from "../../src/testing/servers/binaries.ts";

/** Whether this run takes in a server's suites. The test task sets `RATCHET_SERVERS` to "none" or "etcd" to narrow it. */
function isWanted(server: string) {
  return (Deno.env.get("RATCHET_SERVERS") ?? server) === server;
}

function describeMissing(name: string, remedy: string) {
  if (Deno.env.get("CI")) return it(name, () => fail(remedy));
  console.warn(`SKIPPED "${name}". ${remedy}`);
  describe.skip(name, () => {});
}

/** A suite that needs a real etcd. Without one it is skipped loudly, or fails when `CI` is set. */
export function describeWithEtcd(name: string, fn: () => void) {
  if (!isWanted("etcd")) return;
  if (!findEtcd()) return describeMissing(name, ETCD_REMEDY);
  describe(name, fn);
}

/** A suite that needs a real kube-apiserver. Without one it is skipped loudly, or fails when `CI` is set. */
export function describeWithKubernetes(name: string, fn: () => void) {
  if (!isWanted("kubernetes")) return;
  if (!findKubeApiserver()) return describeMissing(name, KUBE_APISERVER_REMEDY);
  describeWithEtcd(name, fn);
}

/** A suite that needs a real Postgres. Without one it is skipped loudly, or fails when `CI` is set. */
export function describeWithPostgres(name: string, fn: () => void) {
  if (!isWanted("postgres")) return;
  if (!findPostgres()) return describeMissing(name, POSTGRES_REMEDY);
  describe(name, fn);
}

/** A suite that needs PgBouncer too. */
export function describeWithPostgresAndPgBouncer(name: string, fn: () => void) {
  if (isWanted("postgres") && !findPgBouncer()) return describeMissing(name, PGBOUNCER_REMEDY);
  describeWithPostgres(name, fn);
}

/** A suite that needs a real HAProxy and nginx. The suites inside it name the servers that stand behind them. */
export function describeWithBalancers(name: string, fn: () => void) {
  if (!isWanted("balancers")) return;
  if (!findHaproxy() || !findNginx()) return describeMissing(name, BALANCERS_REMEDY);
  describe(name, fn);
}
