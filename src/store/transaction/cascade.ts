import type { DeletedEntry } from "../api/entry.ts";
import { View } from "../read/view.ts";
import type { CollectionContext } from "../session/context.ts";
import type { Call } from "../session/session.ts";
import type { DeleteTarget } from "../write/delete.ts";
import type { TransactionBuffer } from "./buffer.ts";
import { listKeys } from "./queries.ts";

/** Buffers the deletion of an entry and all beneath it. The transaction depends on the listing, so it misses nothing. */
export async function cascade<T>(
  { storage, layout }: CollectionContext<T, never, TransactionBuffer>,
  call: Call,
  root: DeleteTarget<T>,
): Promise<DeletedEntry<T>> {
  const keys = await listKeys(storage, View.beneath(layout, root.address));
  // All that can fail comes before the first write, since the function may catch the error and go on.
  const deleteBeneath = await storage.prepareDeletes(keys);
  const entry = await root.delete(call);
  deleteBeneath();
  return { ...entry, count: keys.length + 1 };
}
