/**
 * The Kubernetes launcher: real API servers over one etcd, whose watch caches a test can make stale.
 *
 * @module
 */
export { startKubernetes } from "./cluster.ts";
export type * from "./types.ts";
