/**
 * The ordering guarantee as a drop-in for code that already uses npm:etcd3. Start at {@linkcode orderedEtcd3}.
 *
 * @module
 */
export type { OrderedNamespace, OrderedTransaction } from "./namespace.ts";
export { type OrderedEtcd3, orderedEtcd3, type OrderedEtcd3Options } from "./ordered_etcd3.ts";
