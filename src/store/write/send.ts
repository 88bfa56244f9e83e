/**
 * The calls that write. Each builds a `Write` and hands it to {@linkcode sendWrite}.
 *
 * @module
 */
import type { Write, WriteReply } from "../../backend.ts";
import { etagOfRevision } from "../../resource/etag.ts";
import type { Entry } from "../api/entry.ts";
import type { Draft } from "../layout/layout.ts";
import type { Call, Session } from "../session/session.ts";
import { VersionReceipt } from "./version_receipt.ts";

/** Sends a write through the guard, which settles it if its reply is lost. */
export function sendWrite(session: Session, call: Call, write: Write, draft?: Draft<unknown>): Promise<WriteReply> {
  const { guard } = session;
  // Without an expected version, nothing stops a delayed request from being applied at any later time.
  const options = typeof write.expect === "object"
    ? { ...call, receipt: new VersionReceipt(write, draft, guard.revision) }
    : call;
  return guard.write((endpoint, attempt) => endpoint.write(write, attempt), options);
}

export function savedEntry<T>(draft: Draft<T>, { revision, etag }: WriteReply): Entry<T> {
  return draft.entryAt(revision, etag ?? etagOfRevision(revision));
}
