import { isRevision, type Revision } from "../../../../ordering/revision.ts";
import { isObject } from "../../../resource/fields.ts";
import { sha256 } from "./digest.ts";
import type { Metadata } from "./object.ts";

export const LEDGER = "ratchet/ledger";

/** What an entry's own fields have no room for. */
export interface Note {
  /** The stored etag that this is about. Any write replaces that, and so voids the note. */
  readonly of: string;
  /** When it expires, in milliseconds since 1970. */
  readonly expires?: number;
  /** Its revision and ETag, set down when a neighbour's write moved the object's version on. */
  readonly revision?: Revision;
  readonly etag?: string;
}

/** The annotation on an object that has had a TTL, a second entry or a deletion. Most objects need none. */
export interface Ledger {
  /** The object, and its generation, when this was written. */
  readonly uid?: string;
  readonly generation?: number;
  /** Random, so that a client can recognise its own deletion. */
  readonly nonce?: string;
  readonly notes: Readonly<Record<string, Note>>;
}

const EMPTY: Ledger = { notes: {} };

export function ledgerOf({ annotations }: Metadata): Ledger {
  if (annotations?.[LEDGER] === undefined) return EMPTY;
  try {
    const ledger = JSON.parse(annotations[LEDGER]);
    return isObject(ledger.notes) ? ledger : EMPTY;
  } catch {
    return EMPTY;
  }
}

export function noteFor(ledger: Ledger, key: string, storedEtag: string): Note | undefined {
  const note = ledger === EMPTY ? undefined : ledger.notes[slotOf(key)];
  if (!note || note.of !== storedEtag) return undefined;
  return {
    of: note.of,
    expires: Number.isSafeInteger(note.expires) ? note.expires : undefined,
    ...(isRevision(note.revision) && typeof note.etag === "string" && { revision: note.revision, etag: note.etag }),
  };
}

/** A key may take 4 KiB, and all annotations together only 256. */
export function slotOf(key: string): string {
  return sha256(key, 20);
}
