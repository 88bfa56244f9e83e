/**
 * The etcd backend. `openStore("etcd://…")` makes one for you; make your own to reach its npm:etcd3 `client`.
 *
 * @module
 */
export { EtcdBackend } from "./backend.ts";
export type { EtcdBackendOptions, EtcdOptions, EtcdTls } from "./options.ts";
