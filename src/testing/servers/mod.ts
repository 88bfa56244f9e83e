/**
 * Launchers for real etcd, Kubernetes and Postgres servers on loopback, and proxies to put in front of them. The files beside
 * this one are what the launchers share: finding binaries, running processes, ports and certificates.
 *
 * @module
 */
export type { Certificates } from "./certificates.ts";
export * from "./etcd/mod.ts";
export * from "./kubernetes/mod.ts";
export * from "./postgres/mod.ts";
export type { ProcessControls, RestartOptions } from "./process.ts";
export * from "./proxy/mod.ts";
export type { ServerReply } from "./request.ts";
