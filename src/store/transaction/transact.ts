/**
 * Transactions. Each run of the user's function reads from a `Snapshot` and writes to a `TransactionBuffer`. The writes
 * are then committed on condition that nothing which was read has changed, and if it has, the function runs again.
 *
 * @module
 */
import { UnsupportedError } from "../../errors.ts";
import type { KeyQuery } from "../../resource/plain_key.ts";
import type { ResourceQuery } from "../../resource/subtree.ts";
import type { QueryOptions } from "../api/call_options.ts";
import { checkFunction } from "../api/checks.ts";
import type { Page } from "../api/entry.ts";
import type { KindOptions } from "../api/kind.ts";
import type { KeyspaceOptions } from "../api/store_options.ts";
import type { Committed, Transaction, TransactionCollection } from "../api/transaction.ts";
import { KindLayout } from "../layout/kind_layout.ts";
import type { Filtered } from "../layout/layout.ts";
import { PlainLayout } from "../layout/plain_layout.ts";
import { View } from "../read/view.ts";
import type { CollectionContext } from "../session/context.ts";
import { type Call, linearized } from "../session/session.ts";
import type { BackendStorage } from "../write/backend_storage.ts";
import { Contention } from "../write/contention.ts";
import { EntryCalls } from "../write/entry_calls.ts";
import { awaitCallback } from "../write/read_modify_write.ts";
import { TransactionBuffer } from "./buffer.ts";
import { cascade } from "./cascade.ts";
import { count, query } from "./queries.ts";

/** A transaction that has lost takes turns at this many of the keys that it read. */
const MOST_TURNS = 16;

export async function transact<T, R>(
  context: CollectionContext<T, ResourceQuery, BackendStorage>,
  asked: Call,
  run: (tx: Transaction<T>) => R | PromiseLike<R>,
): Promise<Committed<R>> {
  const { session, storage } = context;
  checkFunction("The transaction", run);
  if (!session.supports("commit")) {
    const way = "use update, or a save with an etag, for one entry at a time";
    throw new UnsupportedError(
      `The ${session.backend.name} backend has no transactions, since it lacks commit; ${way}`,
    );
  }

  let call = asked.consistency === undefined ? linearized(asked) : asked;
  const contention = new Contention(session, call, storage.turns, () => "What it read");
  try {
    while (true) {
      const buffer = new TransactionBuffer(session, call), { snapshot } = buffer;
      const tx = new ResourceTransaction({ ...context, storage: buffer });
      let result!: R;
      try {
        result = await contention.during(awaitCallback(context, call, buffer.runFunction(() => run(tx))));
      } catch (error) {
        if (!snapshot.wasCompacted) throw error;
      } finally {
        buffer.end();
      }

      if (!snapshot.wasCompacted) {
        const { writes } = buffer;
        if (writes.length === 0) return { result, revision: snapshot.revision ?? session.guard.revision };
        const reply = await contention.send(() => storage.commit(call, { conditions: snapshot.conditions, writes }));
        if (reply.applied) {
          buffer.onCommitted(reply);
          contention.endAfterWrite();
          return { result, revision: reply.revision };
        }
      }
      call = linearized(call);
      await contention.backOff();
      await contention.takeTurns([...new Set(snapshot.subjects)].sort().slice(0, MOST_TURNS));
    }
  } finally {
    contention.end();
  }
}

class BufferedCollection<T, Q extends Filtered> extends EntryCalls<T> implements TransactionCollection<T, Q> {
  readonly #context: CollectionContext<T, Q, TransactionBuffer>;

  constructor(context: CollectionContext<T, Q, TransactionBuffer>) {
    super(context, {
      count: (_call, view) => count(context.storage, view, {}),
      cascade: (call, root) => cascade(context, call, root),
    });
    this.#context = context;
  }

  query(wanted: Q, options: QueryOptions = {}): Promise<Page<T>> {
    const { storage, layout } = this.#context;
    return storage.run("query", options, () => query(storage, View.of(layout, wanted, options), options));
  }

  count(wanted: Q, options: QueryOptions = {}): Promise<number> {
    const { storage, layout } = this.#context;
    return storage.run("count", options, () => count(storage, View.of(layout, wanted, options), options));
  }
}

class ResourceTransaction<T> extends BufferedCollection<T, ResourceQuery> implements Transaction<T> {
  readonly #context: CollectionContext<T, ResourceQuery, TransactionBuffer>;

  constructor(context: CollectionContext<T, ResourceQuery, TransactionBuffer>) {
    super(context);
    this.#context = context;
  }

  kind<U>(type: string, options: KindOptions<U, unknown> = {}): TransactionCollection<U, ResourceQuery> {
    const layout = new KindLayout(type, options, this.#context.session.settings);
    return new BufferedCollection({ ...this.#context, layout });
  }

  keyspace<U = unknown>(prefix: string, options: KeyspaceOptions<U> = {}): TransactionCollection<U, KeyQuery> {
    const layout = new PlainLayout(prefix, options ?? {}, this.#context.session.settings);
    return new BufferedCollection({ ...this.#context, layout });
  }
}
