/**
 * Tools for testing code that uses Ratchet, and backends for it: a simulated cluster, launchers for real servers, and
 * the conformance suite.
 *
 * @module
 */
export * from "./servers/mod.ts";
export { conformanceCases } from "./conformance/cases.ts";
export type { ConformanceCase, ConformanceException, ConformanceOptions } from "./conformance/options.ts";
export type * from "./simulation/api.ts";
export { SimulatedCluster } from "./simulation/cluster.ts";
