import { isOlder, type Revision } from "../../../../ordering/revision.ts";

/** The revision at which a client began to use its cluster. The endpoints share it, since a watch moves between them. */
export class FirstUse {
  #revision: Revision | undefined;

  /** Whether it was at this revision or an earlier one. */
  wasBy(revision: Revision): boolean {
    return this.#revision !== undefined && !isOlder(revision, this.#revision);
  }

  recordReply(revision: Revision): void {
    this.#revision ??= revision;
  }

  /** A later reply may come from a cache that is further back. */
  recordCache(revision: Revision): void {
    if (!this.wasBy(revision)) this.#revision = revision;
  }
}
