import { isRevision, type Revision } from "../../../../ordering/revision.ts";
import { isObject } from "../../../resource/fields.ts";
import { sha256 } from "./digest.ts";
import type { Metadata } from "./object.ts";

/** The name of the annotation that holds a {@linkcode Ledger} as JSON. */
export const LEDGER_ANNOTATION = "ratchet/ledger";

/** What the ledger records about one entry, because the CRD's schema has no fields for it. */
export interface EntryMetadata {
  /** The stored etag of the entry that this describes. Any write changes the etag, and so invalidates this. */
  readonly of: string;
  /** When it expires, in milliseconds since 1970. */
  readonly expires?: number;
  /** The entry's revision and ETag, recorded when a write to another entry changed the object's version. */
  readonly revision?: Revision;
  readonly etag?: string;
}

/**
 * The annotation that holds the metadata of an object's entries. Only an object that has had a TTL, a second entry or a
 * deletion needs one. Its field names are part of the stored format.
 */
export interface Ledger {
  /** The object's uid and generation when this was written. */
  readonly uid?: string;
  readonly generation?: number;
  /** Random, so that a client can recognise its own deletion. */
  readonly nonce?: string;
  /** Each entry's metadata, under {@linkcode ledgerKeyOf} its key. */
  readonly notes: Readonly<Record<string, EntryMetadata>>;
}

const EMPTY: Ledger = { notes: {} };

/** Parses an object's ledger. A missing or damaged one counts as empty. */
export function ledgerOf({ annotations }: Metadata): Ledger {
  if (annotations?.[LEDGER_ANNOTATION] === undefined) return EMPTY;
  try {
    const ledger = JSON.parse(annotations[LEDGER_ANNOTATION]);
    return isObject(ledger.notes) ? ledger : EMPTY;
  } catch {
    return EMPTY;
  }
}

/** The valid fields of an entry's metadata, or `undefined` if it has none or was rewritten since. */
export function entryMetadataOf(ledger: Ledger, key: string, storedEtag: string): EntryMetadata | undefined {
  const recorded = ledger === EMPTY ? undefined : ledger.notes[ledgerKeyOf(key)];
  if (!recorded || recorded.of !== storedEtag) return undefined;
  return {
    of: recorded.of,
    expires: Number.isSafeInteger(recorded.expires) ? recorded.expires : undefined,
    ...(isRevision(recorded.revision) && typeof recorded.etag === "string" &&
      { revision: recorded.revision, etag: recorded.etag }),
  };
}

/** The name of a key in the ledger. It is a hash, since a key may take 4 KiB and all annotations only 256 KiB. */
export function ledgerKeyOf(key: string): string {
  return sha256(key, 20);
}
