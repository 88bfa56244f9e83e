import { type Change, isBulk, isUnknown, isWrite, type Operation } from "../history.ts";
import type { Report } from "./anomaly.ts";
import type { Tenures } from "./locks.ts";
import type { ReachedBy } from "./order.ts";
import { sameValue, type Timeline } from "./timeline.ts";
import { changesOf } from "./transactions.ts";

/** Accounts for every change in the server's log by one write, and for every acknowledged write by one change. */
export class Ledger {
  /** The writes that are known to have made a change. A transaction is listed with its first. */
  readonly applied = new Map<Operation, Change>();
  readonly authors = new Map<Change, Operation>();
  readonly #timeline: Timeline;
  readonly #tenures: Tenures;
  readonly #report: Report;
  readonly #accounted = new Set<Change>();
  /** Deletes and increments with an unknown outcome. Nothing in a change says which of them made it. */
  readonly #suspects: Operation[] = [];

  constructor(operations: readonly Operation[], timeline: Timeline, tenures: Tenures, report: Report) {
    this.#tenures = tenures;
    this.#timeline = timeline;
    this.#report = report;
    for (const write of operations) {
      if (!isWrite(write) || isBulk(write)) continue;
      if (write.op === "transact") this.#checkTransaction(write);
      else if (write.value) this.#checkTagged(write, timeline.tagged(write.value.tag!));
      else if (isUnknown(write)) this.#suspects.push(write);
      else if (!write.error) this.#checkUntagged(write);
    }
  }

  /** Takes note of changes that another rule has explained. */
  account(changes: readonly Change[]): void {
    for (const change of changes) this.#accounted.add(change);
  }

  checkFences(reachedBy: ReachedBy): void {
    for (const [write, change] of this.applied) {
      if (!write.fence || this.#tenures.allow(write.fence, change.revision, reachedBy(write.call))) continue;
      const tenure = this.#tenures.of(write.fence.token);
      this.#report("fenced", "A deposed holder's write was applied", { write, change, tenure });
    }
  }

  /**
   * Gives each remaining change to a different write of unknown outcome that began before it. A write that could have
   * made one change could also have made a later one, unless it has a precondition or a fence; so those go first, and a greedy
   * choice finds an assignment whenever there is one.
   */
  checkRemainder(reachedBy: ReachedBy): void {
    const suspects = Map.groupBy(this.#suspects, ({ key }) => key);
    for (const change of this.#timeline.changes) {
      if (this.#accounted.has(change)) continue;
      const left = suspects.get(change.key) ?? [];
      const able = left.filter((write) => {
        const atCall = reachedBy(write.call);
        return atCall < change.revision && this.#couldMake(write, change) &&
          this.#tenures.allow(write.fence, change.revision, atCall);
      });
      const author = able.find(({ expect }) => expect) ?? able.find(({ fence }) => fence) ?? able[0];
      if (author) left.splice(left.indexOf(author), 1);
      else {
        const previous = this.#timeline.before(change);
        this.#report("unexplained-change", "No write is left that could have made this change", { previous, change });
      }
    }
  }

  #checkTransaction(write: Operation): void {
    const changes = changesOf(write, this.#timeline, this.#report);
    this.account(changes);
    for (const change of changes) {
      const rival = this.authors.get(change);
      if (rival) this.#report("exactly-once", "Two writes were acknowledged for one change", { rival, write });
      this.authors.set(change, write);
    }
    if (changes.length > 0) this.applied.set(write, changes[0]);
  }

  #checkTagged(write: Operation, changes: readonly Change[]): void {
    this.account(changes);
    const [change] = changes;
    const evidence = { write, changes: changes.slice(0, 2) };
    if (isUnknown(write)) {
      if (changes.length > 1) return this.#report("at-most-once", "A write was applied twice", evidence);
    } else if (write.error) {
      if (change) return this.#report("never-applied", "A refused write was applied", evidence);
    } else if (changes.length !== 1) {
      return this.#report("exactly-once", `An acknowledged write was applied ${changes.length} times`, evidence);
    } else if (
      this.#timeline.exactly(write.entry!.key, write.entry!.revision) !== change ||
      !sameValue(change.value, write.entry!.value)
    ) {
      return this.#report("exactly-once", "A write was applied, but not as it was acknowledged", evidence);
    }
    if (change) this.#credit(write, change);
  }

  #checkUntagged(write: Operation): void {
    const change = this.#timeline.exactly(write.key!, write.entry!.revision);
    const previous = change && this.#timeline.before(change);
    const shown = write.op === "delete" ? previous : change;
    if (!change || !sameValue(shown?.value, write.entry!.value)) {
      return this.#report("exactly-once", "An acknowledged write is not in the log", { write, previous, change });
    }
    const rival = this.authors.get(change);
    if (rival) return this.#report("exactly-once", "Two writes were acknowledged for one change", { rival, write });
    this.#credit(write, change);
  }

  #credit(write: Operation, change: Change): void {
    this.applied.set(write, change);
    this.authors.set(change, write);
    this.#accounted.add(change);
    if (this.#couldMake(write, change)) return;
    const previous = this.#timeline.before(change);
    this.#report("precondition", "A write was applied to a state that it did not allow", { write, previous, change });
  }

  #couldMake({ op, key, value, expect }: Operation, change: Change): boolean {
    const previous = this.#timeline.before(change);
    if ((op !== "append" && key !== change.key) || (expect && expect.revision !== previous.revision)) return false;
    switch (op) {
      case "create":
      case "append":
        return !previous.value && sameValue(change.value, value);
      case "update":
        return !!previous.value && sameValue(change.value, { ...value, parent: previous.value.tag });
      case "increment":
        return sameValue(change.value, { count: (previous.value?.count ?? 0) + 1 });
      case "delete":
        return !!previous.value && !change.value;
      default:
        return sameValue(change.value, value);
    }
  }
}
