/**
 * The etcd backend, on npm:etcd3. `openStore("etcd://…")` loads it for you.
 *
 * @module
 */
export { EtcdBackend, type EtcdBackendOptions } from "./backend.ts";
export type { EtcdOptions, EtcdTls } from "./options.ts";
