import type { Revision } from "../../ordering/revision.ts";
import type { BackupOptions } from "../backend.ts";
import { UnsupportedError } from "../errors.ts";
import { type Clock, REAL_CLOCK } from "../clock.ts";
import type { KeyQuery } from "../resource/plain_key.ts";
import type { ResourceQuery } from "../resource/subtree.ts";
import type { CreateOptions, ReadOptions, SignalOptions } from "./api/call_options.ts";
import type { Entry } from "./api/entry.ts";
import type { KindOptions } from "./api/kind.ts";
import type { LockOptions, LockStatus } from "./api/lock.ts";
import type { Counters, EndpointStatus } from "./api/monitoring.ts";
import type { Keyspace, Kind, Lock, Store } from "./api/store.ts";
import type { KeyspaceOptions } from "./api/store_options.ts";
import type { Committed, Transaction } from "./api/transaction.ts";
import { StoreCollection } from "./collection.ts";
import { KindLayout } from "./layout/kind_layout.ts";
import { PlainLayout } from "./layout/plain_layout.ts";
import { ResourceLayout } from "./layout/resource_layout.ts";
import { acquire } from "./lock/acquire.ts";
import { listLocks, prefixOf, readQueue } from "./lock/queue.ts";
import type { Ticket } from "./lock/ticket.ts";
import { status } from "./read/status.ts";
import type { CollectionContext } from "./session/context.ts";
import type { Session } from "./session/session.ts";
import { transact } from "./transaction/transact.ts";
import { append } from "./write/append.ts";
import { BackendStorage, type Fence } from "./write/backend_storage.ts";

/** The store that `openStore` gives and, with a fence, the store of a lock. */
export class ResourceStore<T> extends StoreCollection<T, ResourceQuery> implements Store<T> {
  readonly #context: CollectionContext<T, ResourceQuery, BackendStorage>;
  readonly #session: Session;
  readonly #lock: HeldLock<T> | undefined;

  constructor(session: Session, lock?: HeldLock<T>) {
    const context = {
      session,
      storage: new BackendStorage(session, lock),
      layout: new ResourceLayout<T>(session.settings),
    };
    super(context);
    this.#context = context;
    this.#session = session;
    this.#lock = lock;
  }

  get counters(): Counters {
    return { ...this.#session.monitor.counters };
  }

  get clock(): Clock {
    return this.#session.backend.clock ?? REAL_CLOCK;
  }

  kind<U>(type: string, options: KindOptions<U, unknown> = {}): Kind<U> {
    const layout = new KindLayout(type, options, this.#session.settings);
    return new ResourceKind(type, { ...this.#context, layout });
  }

  keyspace<U = unknown>(prefix: string, options: KeyspaceOptions<U> = {}): Keyspace<U> {
    const layout = new PlainLayout(prefix, options ?? {}, this.#session.settings);
    return new PlainKeyspace({ ...this.#context, layout });
  }

  transact<R>(run: (tx: Transaction<T>) => R | PromiseLike<R>, options: ReadOptions = {}): Promise<Committed<R>> {
    return this.#session.run("transact", options, (call) => transact(this.#context, call, run));
  }

  async lock(name: string, options: LockOptions = {}): Promise<Lock<T>> {
    return (await this.#acquire(name, options, true))!;
  }

  tryLock(name: string, options: LockOptions = {}): Promise<Lock<T> | undefined> {
    return this.#acquire(name, options, false);
  }

  lockHolder(name: string, options: ReadOptions = {}): Promise<string | undefined> {
    const session = this.#session;
    return session.run("lockHolder", options, async (call) => {
      return (await readQueue(session, call, prefixOf(name))).tickets[0]?.holder;
    });
  }

  locks(options: ReadOptions = {}): Promise<LockStatus[]> {
    return this.#session.run("locks", options, (call) => listLocks(this.#session, call));
  }

  status(options: SignalOptions = {}): Promise<EndpointStatus[]> {
    return this.#session.run("status", options, (call) => status(this.#session, call));
  }

  backup(path: string, options: BackupOptions = {}): Promise<void> {
    const { backend } = this.#session;
    return this.#session.run("backup", options, () => {
      if (backend.backup) return backend.backup(path, options);
      throw new UnsupportedError(
        `The ${backend.name} backend has no backup; use \`ratchet export\`, or the server's own`,
      );
    });
  }

  resetFloor(): void {
    this.#session.resetFloor();
  }

  close(): Promise<void> {
    return this.#lock ? this.#lock.release() : this.#session.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #acquire(name: string, options: LockOptions, wait: boolean): Promise<Lock<T> | undefined> {
    const ticket = await acquire(this.#session, name, options, wait, this.#lock);
    return ticket && new HeldLock<T>(this.#session, name, ticket, this.#lock);
  }
}

class ResourceKind<T> extends StoreCollection<T, ResourceQuery> implements Kind<T> {
  constructor(readonly type: string, context: CollectionContext<T, ResourceQuery, BackendStorage>) {
    super(context);
  }
}

class PlainKeyspace<T> extends StoreCollection<T, KeyQuery> implements Keyspace<T> {
  readonly #context: CollectionContext<T, KeyQuery, BackendStorage>;

  constructor(context: CollectionContext<T, KeyQuery, BackendStorage>) {
    super(context);
    this.#context = context;
  }

  append(prefix: string, data: T, options: CreateOptions = {}): Promise<Entry<T>> {
    return this.#context.session.run("append", options, (call) => append(this.#context, call, prefix, data, options));
  }
}

/** A ticket that holds its lock, as the user sees it, and as the fence of its store. */
class HeldLock<T> implements Lock<T>, Fence {
  readonly holder: string;
  readonly token: Revision;
  readonly fenced: boolean;
  readonly keys: readonly string[];
  readonly store: Store<T>;
  readonly #ticket: Ticket;

  constructor(session: Session, readonly name: string, ticket: Ticket, outer: Fence | undefined) {
    this.#ticket = ticket;
    this.holder = ticket.holder;
    this.token = ticket.token;
    this.keys = [...outer?.keys ?? [], ticket.key];
    this.fenced = session.backend.endpoints.every((endpoint) => endpoint.fenced!(this.keys).isAtomic);
    this.store = new ResourceStore(session, this);
  }

  get signal(): AbortSignal {
    return this.#ticket.signal;
  }

  onRefused(): void {
    this.#ticket.remove("the server refused a write");
  }

  release(): Promise<void> {
    return this.#ticket.remove("it was released");
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.release();
  }
}
