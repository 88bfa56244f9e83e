import { afterAll, afterEach, beforeAll } from "@std/testing/bdd";
import { type OrderedEtcd3, orderedEtcd3, type OrderedEtcd3Options } from "../../../ordering/etcd3/mod.ts";
import { type EtcdCluster, startEtcd, type StartEtcdOptions } from "../../../src/testing/mod.ts";

/** Gives a suite one cluster, and clients of it that are closed after each test. */
export function useCluster(options?: StartEtcdOptions) {
  const clients: OrderedEtcd3[] = [];
  let cluster: EtcdCluster;
  beforeAll(async () => void (cluster = await startEtcd(options)));
  afterEach(() => clients.splice(0).forEach((client) => client.close()));
  afterAll(() => cluster.stop());
  return {
    cluster: () => cluster,
    connect(options: Partial<OrderedEtcd3Options> = {}) {
      clients.push(orderedEtcd3({ hosts: cluster.endpoints, ...options }));
      return clients.at(-1)!;
    },
  };
}

/** Call options whose interceptor notes the name of each method that they reach. */
export function recordingOptions(onCall?: (method: string) => void) {
  const methods: string[] = [];
  // deno-lint-ignore no-explicit-any
  const interceptor = (options: any, next: any) => {
    methods.push(options.method_definition.path.split("/").at(-1));
    onCall?.(methods.at(-1)!);
    return next(options);
  };
  return { methods, options: { interceptors: [interceptor] } };
}

/** Call options that start a fault just before the first transaction, and so after any read that checks its key. */
export function beforeFirstTxn(fault: () => void) {
  let started = false;
  return recordingOptions((method) => {
    if (method !== "Txn" || started) return;
    started = true;
    fault();
  }).options;
}

/** A watcher on one key, the values that it has seen, and the messages of its disconnections. */
export async function watchValues(etcd: Pick<OrderedEtcd3, "watch">, key: string) {
  const values: string[] = [];
  const breaks: string[] = [];
  const watcher = await etcd.watch().key(key).create();
  watcher.on("put", ({ value }) => values.push(String(value))).on(
    "disconnected",
    ({ message }) => breaks.push(message),
  );
  return { watcher, values, breaks };
}
