import { fail } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { ETCD_REMEDY, findEtcd, findKubeApiserver, KUBE_APISERVER_REMEDY } from "../../src/testing/servers/binaries.ts";

function describeMissing(name: string, remedy: string) {
  if (Deno.env.get("CI")) return it(name, () => fail(remedy));
  console.warn(`SKIPPED "${name}". ${remedy}`);
  describe.skip(name, () => {});
}

/** A suite that needs a real etcd. Without one it is skipped loudly, or fails when `CI` is set. */
export function describeWithEtcd(name: string, fn: () => void) {
  if (!findEtcd()) return describeMissing(name, ETCD_REMEDY);
  describe(name, fn);
}

/** A suite that needs a real kube-apiserver. Without one it is skipped loudly, or fails when `CI` is set. */
export function describeWithKubernetes(name: string, fn: () => void) {
  if (Deno.env.get("RATCHET_ETCD_ONLY")) return;
  if (!findKubeApiserver()) return describeMissing(name, KUBE_APISERVER_REMEDY);
  describeWithEtcd(name, fn);
}
