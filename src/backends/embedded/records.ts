import type { Change, StoredRecord } from "../../backend.ts";
import type { LoggedChange, Version } from "./log.ts";

export function toRecord({ key, value, revision, expiresAt }: Version): StoredRecord {
  return { key, value, revision: String(revision), expires: expiresAt !== null };
}

export function toChange({ key, revision, before, after }: LoggedChange): Change {
  return { key, revision: String(revision), before: before && toRecord(before), after: after && toRecord(after) };
}
