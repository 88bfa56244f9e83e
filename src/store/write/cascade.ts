import { quote } from "../../../ordering/quote.ts";
import type { Revision } from "../../../ordering/revision.ts";
import type { Delete, DeleteSelectedReply, StoredRecord } from "../../backend.ts";
import { ConflictError, TooLargeError, UnsupportedError } from "../../errors.ts";
import { partsOf, selectKey } from "../../resource/selection.ts";
import type { DeletedEntry } from "../api/entry.ts";
import { deletedEntry, type Subtree } from "../layout/layout.ts";
import { pages } from "../read/pages.ts";
import { View } from "../read/view.ts";
import type { CollectionContext } from "../session/context.ts";
import { type Call, linearized } from "../session/session.ts";
import type { BackendStorage } from "./backend_storage.ts";
import { Contention } from "./contention.ts";
import type { DeleteTarget } from "./delete.ts";
import { afterPartialDeletion, deleteAll, removeKeys } from "./delete_all.ts";
import { unchanged } from "./read_modify_write.ts";
import { SubtreeListing } from "./subtree_listing.ts";

/** After losing this many rounds, a cascade no longer waits for a moment at which its whole scope is quiet. */
const GUARDED_ROUNDS = 4;

/** Deletes an entry and all beneath it: in one revision if the backend can, and otherwise with the entry last. */
export function cascade<T>(
  context: CollectionContext<T, never, BackendStorage>,
  call: Call,
  root: DeleteTarget<T>,
): Promise<DeletedEntry<T>> {
  return new Cascade(context, call, root).run();
}

/** The root as it last was, and the revision that removed it. */
interface Outcome {
  readonly record: StoredRecord;
  readonly revision: Revision;
}

class Cascade<T> {
  readonly #subtree: Subtree;
  /** The work grows with the data, so the time limit applies to each request. */
  readonly #request: Call;
  readonly #contention: Contention;
  #count = 0;

  constructor(
    private readonly context: CollectionContext<T, never, BackendStorage>,
    call: Call,
    private readonly root: DeleteTarget<T>,
  ) {
    this.#subtree = context.layout.subtreeOf(root.address);
    this.#request = { ...linearized(call), deadline: undefined };
    this.#contention = new Contention(context.session, call, context.storage.turns, () => quote(root.address.id));
  }

  async run(): Promise<DeletedEntry<T>> {
    const { session, layout } = this.context;
    const selects = session.supports("deleteSelected");
    try {
      const { record, revision } = (selects && await this.#bySelection().catch(unlessBeyondBackend)) ||
        ((selects || session.supports("commit")) && await this.#byListing().catch(unlessBeyondBackend)) ||
        await this.#inSteps();
      return { ...deletedEntry(layout, record, revision), count: this.#count };
    } catch (error) {
      throw afterPartialDeletion("The cascade", this.#count, error);
    } finally {
      this.#contention.end();
    }
  }

  /** The backend finds the keys as it deletes them, so that only a change to the root can get in the way. */
  async #bySelection(): Promise<Outcome> {
    const { key } = this.root.address;
    const selections = [...partsOf(this.#subtree.selection), selectKey(key)];
    while (true) {
      const record = await this.#readRoot();
      const request = { conditions: [{ key, expect: unchanged(record) }], selections };
      const revision = await this.#send(() => this.context.storage.deleteSelected(this.#request, request));
      if (revision) return { record, revision };
    }
  }

  /** The store lists the keys, and has them deleted on condition that no other has appeared since. */
  async #byListing(): Promise<Outcome> {
    while (true) {
      const listing = await SubtreeListing.read(this.context.storage, this.#request, this.#subtree);
      const record = await this.#readRoot();
      const isGuarded = this.#contention.conflicts < GUARDED_ROUNDS;
      const revision = await this.#send(() => listing.deleteWith(record, isGuarded));
      if (!revision) continue;
      if (!isGuarded) await this.#removeStragglers(revision);
      return { record, revision };
    }
  }

  /** The root goes last, so that after a failure the same call finishes the job. */
  async #inSteps(): Promise<Outcome> {
    const { storage, layout } = this.context, { root } = this;
    const view = View.beneath(layout, root.address);
    this.#contention.end();
    let record = await root.read(this.#request);
    this.#count += (await deleteAll(storage, this.#request, view)).count;
    for (let tries = 1;; tries++) {
      const write: Delete = {
        type: "delete",
        key: record.key,
        expect: root.isConditional ? unchanged(record) : undefined,
      };
      const reply = await storage.write(this.#request, write);
      if (reply.applied) {
        this.#count++;
        await this.#removeStragglers(reply.revision);
        return { record: reply.record ?? record, revision: reply.revision };
      }
      if (tries === GUARDED_ROUNDS) throw new ConflictError(`${quote(root.address.id)} kept changing`);
      record = await root.read(this.#request).catch((cause) => {
        if (!(cause instanceof ConflictError) || this.#count === 0) throw cause;
        throw new ConflictError(`${cause.message}; ${this.#count} entries beneath it were deleted first`, { cause });
      });
    }
  }

  /** Deletes what was created after the listing but before the root went. What was written later is not the cascade's. */
  async #removeStragglers(at: Revision): Promise<void> {
    const { session, storage } = this.context, { selection } = this.#subtree;
    for await (const { records } of pages(session, this.#request, { selection, at, keysOnly: true })) {
      const deletes = records.map((record): Delete => ({ type: "delete", key: record.key, expect: unchanged(record) }));
      await removeKeys(storage, this.#request, deletes, ({ count }) => this.#count += count);
    }
  }

  async #readRoot(): Promise<StoredRecord> {
    await this.#contention.takeTurns([this.root.address.key]);
    return await this.#contention.during(this.root.read(this.#request));
  }

  /** Gives the revision of the deletion or, after a pause, nothing if it lost a race. */
  async #send(send: () => Promise<DeleteSelectedReply>): Promise<Revision | undefined> {
    const { applied, count, revision } = await this.#contention.send(send);
    if (!applied) return void await this.#contention.backOff();
    this.#count += count;
    return revision;
  }
}

function unlessBeyondBackend(error: unknown): undefined {
  if (!(error instanceof UnsupportedError || error instanceof TooLargeError)) throw error;
}
