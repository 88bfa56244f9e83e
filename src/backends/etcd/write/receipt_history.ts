/** Reads a receipt that has been deleted, as when its lease was revoked, from etcd's history. */
import { addToRevision, isOlder, newest, type Revision } from "../../../../ordering/revision.ts";
import { lastRevisionWhere } from "../../revision_search.ts";
import type { ReadRanges } from "../connection/kv.ts";
import type { KeyValue } from "../wire/responses.ts";

/** A key that was written at a known revision, and that went together with the receipt, or is the receipt. */
export interface Witness {
  readonly key: string;
  readonly revision: Revision;
}

/**
 * The last version of the slot `key`, or `undefined` if it had none after the revision `since`. It is known to be gone
 * at the revision `goneAt`.
 */
export async function lastVersionOf(
  key: string,
  witness: Witness,
  { since, goneAt }: { since: Revision; goneAt: Revision },
  read: ReadRanges,
): Promise<KeyValue | undefined> {
  const versionAt = async (key: string, revision: Revision) => {
    const [{ kvs }] = await read({ key, revision });
    return kvs[0];
  };
  const wasThere = async (revision: Revision) => await versionAt(witness.key, revision) !== undefined;
  const first = newest(since, witness.revision);
  if (!isOlder(first, goneAt) || !await wasThere(first)) return undefined;
  return await versionAt(key, await lastRevisionWhere(wasThere, first, addToRevision(goneAt, -1)));
}
