/** The changes to the objects that a namespace makes. Each is made on the instance, so other clients are untouched. */
import type { ComparatorBuilder, IWatchResponse, Lease, Lock, Namespace, Watcher } from "etcd3";
import { addToRevision, isOlder, newest, type Revision } from "../revision.ts";
import { attachOptions } from "./call_options.ts";
import { driver } from "./driver.ts";
import { outlastDenials } from "./elections.ts";
import type { CallOptions, Pool } from "./grpc.ts";
import { writeLeasedKey } from "./leased_keys.ts";

/** @internal The driver documents it, so `deno doc` should stop here. */
type Etcd3Namespace = Namespace;
/** @internal Likewise. */
type Etcd3Transaction = ComparatorBuilder;

/** A transaction of npm:etcd3 that has no comparison yet. */
export interface OrderedTransaction extends Etcd3Transaction {
  /** Adds a comparison, as `and` does. */
  if(...comparison: Parameters<Etcd3Transaction["and"]>): this;
}

/** A namespace of an `OrderedEtcd3`. */
export interface OrderedNamespace extends Etcd3Namespace {
  /** Starts a transaction, as `Txn` does in etcd's Go client. Without a comparison, its `then` operations always run. */
  txn(): OrderedTransaction;
  /** A namespace inside this one. */
  namespace(prefix: Parameters<Etcd3Namespace["namespace"]>[0]): OrderedNamespace;
}

interface NamespaceInside {
  readonly nsApplicator: ConstructorParameters<typeof ComparatorBuilder>[1];
  readonly watchManager: WatchManager;
}

interface WatchManager {
  readonly watchers: readonly Watcher[];
  /** The watchers that wait to be created, of which the first has been sent. */
  readonly queue: { readonly queue: Watcher[]; readQueue(): void };
  attach(watcher: Watcher): void;
  handleCreatedResponse(response: IWatchResponse): void;
  destroyStream(): void;
}

interface LockInside {
  pool: Pool;
  readonly lease: Lease | null;
  readonly callOptions: CallOptions | undefined;
}

/** Changes `namespace`, and every namespace that is made from it. */
export function extendNamespace(namespace: Namespace, floor: () => Revision): OrderedNamespace {
  const { nsApplicator, watchManager } = namespace as unknown as NamespaceInside;
  const own: Namespace = Object.getPrototypeOf(namespace);
  const attach = watchManager.attach.bind(watchManager);
  watchManager.attach = (watcher) => attach(resumeFromLastEvent(watcher, floor));
  goOnAfterRefusals(watchManager);

  const changes: Pick<OrderedNamespace, "txn" | "namespace" | "lock" | "lease" | "stm" | "election"> = {
    txn() {
      const builder = new (driver().ComparatorBuilder)(namespace.kv, nsApplicator);
      return Object.assign(builder, { if: builder.and }) as OrderedTransaction;
    },
    namespace: (prefix) => extendNamespace(own.namespace.call(namespace, prefix), floor),
    lock: (key) => extendLock(own.lock.call(namespace, key)),
    lease: (...args) => keepOptions(own.lease.apply(namespace, args), "put", "put"),
    stm: (options) => keepOptions(own.stm.call(namespace, options), "get", "range"),
    election: (...args) => outlastDenials(own.election.apply(namespace, args)),
  };
  return Object.assign(namespace, changes);
}

/** Makes a lock settle a lost reply, apply its options to its lease, and give the lease up when `acquire` fails. */
function extendLock(lock: Lock): Lock {
  const inside = lock as unknown as LockInside;
  const { pool } = inside, acquire = lock.acquire.bind(lock);
  const exec: Pool["exec"] = (service, method, request, options) =>
    method === "txn"
      ? writeLeasedKey(request, (next, sent) => pool.exec(service, next, sent, options))
      : pool.exec(service, method, request, method === "leaseGrant" ? { ...inside.callOptions, ...options } : options);
  inside.pool = Object.assign(Object.create(pool), { exec });
  lock.acquire = async () => {
    const acquiring = acquire(), { lease } = inside;
    try {
      return await acquiring;
    } catch (error) {
      // This stops the renewals at once, so the lock expires even if the server cannot be told.
      if (!(error instanceof driver().EtcdLockFailedError)) lease?.revoke({}).catch(() => {});
      throw error;
    }
  };
  return lock;
}

/** Makes the builders from `owner[make]` keep their `options()`, which npm:etcd3 drops on the way to the pool. */
function keepOptions<Owner extends object>(owner: Owner, make: keyof Owner, method: "put" | "range"): Owner {
  type Builder = { kv: Record<string, (request: object, options?: CallOptions) => unknown> };
  const makeBuilder = (owner[make] as (key: unknown) => Builder).bind(owner);
  return Object.assign(owner, {
    [make](key: unknown) {
      const builder = makeBuilder(key), { kv } = builder;
      builder.kv = { [method]: (request, options) => kv[method](attachOptions(request, options)) };
      return builder;
    },
  });
}

/** npm:etcd3 leaves a refused watcher at the head of its queue, so that every later one would wait for ever. */
function goOnAfterRefusals(manager: WatchManager): void {
  const handle = manager.handleCreatedResponse.bind(manager);
  manager.handleCreatedResponse = (response) => {
    try {
      handle(response);
    } finally {
      if (response.canceled) {
        manager.queue.queue.shift();
        manager.queue.readQueue();
        if (manager.watchers.length === 0) manager.destroyStream();
      }
    }
  };
}

/** npm:etcd3 resumes a watch after the last header's revision, which skips the events of a backlog still to come. */
function resumeFromLastEvent(watcher: Watcher, floor: () => Revision): Watcher {
  let seen = "0";
  const updateRevision = ({ header, created, events }: IWatchResponse) => {
    const start = String(watcher.request.start_revision || 0);
    seen = newest(seen, header.revision);
    const next = addToRevision(events.at(-1)?.kv.mod_revision ?? header.revision, 1);
    if (!created || start === "0") return void (watcher.request.start_revision = next);
    // As in npm:etcd3, a start that the cluster has never reached is moved back to the present.
    const present = addToRevision(newest(seen, floor()), 1);
    if (isOlder(present, start)) watcher.request.start_revision = present;
  };
  return Object.assign(watcher, { updateRevision });
}
