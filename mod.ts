/**
 * Storage for control planes: hierarchical JSON resources with ETags, queries, transactions, TTLs, watches and locks, on
 * etcd, Postgres, Kubernetes or SQLite. A read never goes back in time, a write applies exactly once, and a deposed
 * leader cannot write. Start at {@linkcode openStore}.
 *
 * @module
 */
export type { Attempt, Progress, Receipt, Settlement } from "./ordering/attempt.ts";
export type * from "./ordering/events.ts";
export type { OrderingOptions } from "./ordering/options.ts";
export type { Consistency, Decision, Policy } from "./ordering/policy.ts";
export { compareRevisions, parseRevision, type Reply, type Revision } from "./ordering/revision.ts";
export type { Endpoint } from "./ordering/sticky_endpoints.ts";
export type { Violation } from "./ordering/violation.ts";
export type * from "./src/backend.ts";
export type { HistoryOptions } from "./src/backends/history.ts";
export type { EtcdOptions, EtcdTls } from "./src/backends/etcd/options.ts";
export type { KubernetesOptions } from "./src/backends/kubernetes/options.ts";
export { MemoryBackend } from "./src/backends/memory/backend.ts";
export type { MemoryOptions } from "./src/backends/memory/options.ts";
export type { PostgresOptions } from "./src/backends/postgres/options.ts";
export type { SqliteOptions } from "./src/backends/sqlite/options.ts";
export type * from "./src/store/api/cache.ts";
export type { Clock } from "./src/clock.ts";
export * from "./src/errors.ts";
export { childId, parseId } from "./src/resource/id_parts.ts";
export type * from "./src/resource/mod.ts";
export type * from "./src/store/api/store.ts";
export type * from "./src/store/api/call_options.ts";
export { bytesCodec, type Codec } from "./src/store/api/codec.ts";
export type * from "./src/store/api/entry.ts";
export type * from "./src/store/api/kind.ts";
export type * from "./src/store/api/lock.ts";
export type * from "./src/store/api/monitoring.ts";
export type * from "./src/store/api/transaction.ts";
export { openStore } from "./src/store/open_store.ts";
export type { KeyspaceOptions, StoreOptions } from "./src/store/api/store_options.ts";
export { kubernetesVersioner, type Versioner } from "./src/store/api/versioner.ts";
