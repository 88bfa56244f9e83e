/**
 * The calls that write. Each builds a `Write` and hands it to {@linkcode sendWrite}.
 *
 * @module
 */
import { throwIfAborted } from "../../../ordering/abort.ts";
import { addToRevision, isOlder, type Revision } from "../../../ordering/revision.ts";
import type { GetReply, StoredRecord, Write, WriteReply } from "../../backend.ts";
import { OutcomeUnknownError } from "../../errors.ts";
import { meets } from "../../record.ts";
import { etagOfRevision } from "../../resource/etag.ts";
import { selectKey } from "../../resource/selection.ts";
import type { Entry } from "../api/entry.ts";
import type { Draft } from "../layout/layout.ts";
import { type Call, linearized, type Session } from "../session/session.ts";

/** How many versions of a key are examined before its history is called too busy to tell. */
const MAX_VERSIONS = 32;

/** Sends a write. If its reply is lost, the outcome is worked out where that can be proved. */
export async function sendWrite(
  session: Session,
  call: Call,
  write: Write,
  draft?: Draft<unknown>,
): Promise<WriteReply> {
  const floor = session.guard.revision;
  try {
    return await send(session, call, write);
  } catch (error) {
    // Without an expected version, nothing stops a delayed request from being applied at any later time.
    if (!(error instanceof OutcomeUnknownError) || typeof write.expect !== "object") throw error;
    const reply = await resolveLostReply(session, linearized(call), write, floor, draft).catch(() => undefined);
    throwIfAborted(call.signal);
    if (reply) return reply;
    throw error;
  }
}

export function savedEntry<T>(draft: Draft<T>, { revision, etag }: WriteReply): Entry<T> {
  return draft.entryAt(revision, etag ?? etagOfRevision(revision));
}

function send(session: Session, call: Call, write: Write): Promise<WriteReply> {
  return session.guard.write((endpoint, attempt) => endpoint.write(write, attempt), call);
}

async function resolveLostReply(session: Session, call: Call, write: Write, floor: Revision, draft?: Draft<unknown>) {
  let now: GetReply = await session.get(call, { key: write.key });
  if (meets(now.record, write.expect)) {
    // Not applied so far. Whichever copy arrives first uses up the expected version, so at most one applies.
    const reply = await send(session, call, write);
    if (reply.applied) return reply;
    now = reply;
  }
  const refused = await provedNotApplied(session, call, write, floor, now.record, draft);
  return refused ? { applied: false, revision: now.revision, record: now.record } : undefined;
}

/**
 * Whether the history shows that the write did not apply. It can never show the opposite: two clients that add one to
 * a counter send the very same bytes, and only one of them won.
 */
async function provedNotApplied(
  session: Session,
  call: Call,
  write: Write,
  floor: Revision,
  version: StoredRecord | undefined,
  draft?: Draft<unknown>,
): Promise<boolean> {
  const selection = selectKey(write.key);
  for (let seen = 0; version && seen < MAX_VERSIONS; seen++) {
    if (!isOlder(floor, version.revision)) return true;
    const { records } = await session.range(call, { selection, limit: 1, at: addToRevision(version.revision, -1) });
    const previous = records.find((record) => record.key === write.key);
    if (meets(previous, write.expect)) return write.type === "delete" || !draft!.isIn(version);
    version = previous;
  }
  return false;
}
