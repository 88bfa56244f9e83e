/**
 * The Kubernetes backend, and what a cluster needs for it: the CRD and a Role. It runs on Deno, and on Node from 22.19.
 *
 * @example
 * ```ts no-run
 * import { openStore } from "@ratchet/store";
 * import { installCrd } from "@ratchet/store/kubernetes";
 *
 * const url = "kubernetes://shop?kubeconfig=./staging.yaml";
 * await installCrd(url);
 * await using store = await openStore(url);
 * ```
 *
 * @module
 */
export { KubernetesBackend } from "./backend.ts";
export { installCrd, type InstallCrdOptions } from "./install_crd.ts";
export { CRD, type CrdManifest, role, type RoleManifest } from "./manifests.ts";
export type { KubernetesBackendOptions, KubernetesOptions } from "./options.ts";
