import type { CommitReply, TransactionRequest, Write, WriteReply } from "../../../backend.ts";
import { UnsupportedError } from "../../../errors.ts";

/** Commits a transaction as one conditional write. The API server can do no more in one step. */
export async function commitAsWrite(
  { conditions, writes }: TransactionRequest,
  send: (write: Write) => Promise<WriteReply>,
): Promise<CommitReply> {
  const [write] = writes, [condition] = conditions;
  if (
    writes.length > 1 || conditions.length > 1 || (condition && !("key" in condition && condition.key === write.key))
  ) {
    throw new UnsupportedError(
      "Kubernetes changes one object at a time, so a transaction that writes may read and write only one entry, and run " +
        "no query. Keep what must change together in one entry, or use etcd, Postgres or SQLite",
    );
  }
  return await send({ ...write, expect: condition?.expect } as Write);
}
