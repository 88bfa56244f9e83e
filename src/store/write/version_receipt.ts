import type { Attempt, Receipt, Settlement } from "../../../ordering/attempt.ts";
import { addToRevision, isOlder, type Revision } from "../../../ordering/revision.ts";
import type { BackendEndpoint, BackendWriter, GetReply, StoredRecord, Write } from "../../backend.ts";
import { EndpointError, OutcomeUnknownError } from "../../errors.ts";
import { meets, sameValue } from "../../record.ts";
import { selectKey } from "../../resource/selection.ts";
import type { Draft } from "../layout/layout.ts";

/** How many versions of a key are examined before its history is called too busy to tell. */
const MAX_VERSIONS = 32;

/**
 * The receipt of a write that expects a version, for when the backend gives none. The key's history can show that such
 * a write did not apply, but never that it did: two clients that add one to a counter send the very same bytes.
 */
export class VersionReceipt implements Receipt {
  /** The write is sent again only once. */
  #lostAgain = false;

  constructor(
    private readonly write: Write,
    private readonly draft: Draft<unknown> | undefined,
    /** The floor before the write was sent. No version up to it can be the write's own. */
    private readonly floor: Revision,
    private readonly writerOn: (endpoint: BackendEndpoint) => BackendWriter,
  ) {}

  async settle(endpoint: BackendEndpoint, attempt: Attempt): Promise<Settlement> {
    if (this.#lostAgain) throw unknown();
    let now: GetReply = await endpoint.get({ key: this.write.key }, attempt);
    if (isOlder(now.revision, attempt.minRevision)) return now;
    if (meets(now.record, this.write.expect)) {
      // Not applied so far. Whichever copy arrives first uses up the expected version, so at most one applies.
      const reply = await this.writerOn(endpoint).write(this.write, attempt).catch((error) => {
        this.#lostAgain = error instanceof EndpointError && attempt.sent && !error.notApplied;
        throw error;
      });
      if (reply.applied) return { revision: reply.revision, reply };
      now = reply;
    }
    const { revision, record } = now;
    if (!await this.#lostToAnother(record, endpoint, attempt)) throw unknown();
    const reply = { applied: false, revision, record };
    return { revision, reply };
  }

  /** Walks back from `version` to the one that replaced the expected version, to see whose it is. */
  async #lostToAnother(version: StoredRecord | undefined, endpoint: BackendEndpoint, attempt: Attempt) {
    const { write, draft, floor } = this;
    const selection = selectKey(write.key);
    for (let seen = 0; version && seen < MAX_VERSIONS; seen++) {
      if (!isOlder(floor, version.revision)) return true;
      const at = addToRevision(version.revision, -1);
      const { records } = await endpoint.range({ selection, limit: 1, at }, attempt);
      const previous = records.find((record) => record.key === write.key);
      if (meets(previous, write.expect)) {
        return write.type === "delete" || !(draft?.isIn(version) ?? sameValue(write.value, version.value));
      }
      version = previous;
    }
    return false;
  }
}

function unknown(): OutcomeUnknownError {
  return new OutcomeUnknownError("The key's history does not show who changed it");
}
