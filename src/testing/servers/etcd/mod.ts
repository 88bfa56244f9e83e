/**
 * The etcd launcher: a real cluster whose members a test can stop, restart and partition.
 *
 * @module
 */
export { startEtcd } from "./cluster.ts";
export type * from "./types.ts";
