import type { Revision } from "../../../ordering/revision.ts";
import type { StoredRecord } from "../../backend.ts";
import { Tokens } from "./token.ts";

/** What a page hands on, so that the next need not work it out again. */
interface Carried {
  readonly revision: Revision;
  /** How many entries follow the page. */
  readonly remaining?: number;
  /** The backend's `RangeReply.hint`. */
  readonly hint?: string;
}

/** Where a query goes on. */
export interface Continuation extends Carried {
  /** The last key that was listed, or the backend's own position for it. */
  readonly after?: string;
}

/**
 * The released format has no field for what is carried, so it follows the key, after this character. No valid key holds
 * a control character, so a client that takes the whole for a key goes on at the same place.
 */
const SEPARATOR = "\x01";
const KEY_AND_CARRIED = new RegExp(`^(.*)${SEPARATOR}([1-9][0-9]{0,14})?${SEPARATOR}([^${SEPARATOR}]+)?$`, "s");

/** The continue tokens of one query. */
export class ContinueTokens {
  readonly #tokens: Tokens;

  constructor(query: string) {
    this.#tokens = new Tokens("continue token", query);
  }

  /** The token of a page that ends with `last`. */
  write({ key, position }: StoredRecord, { revision, remaining, hint }: Carried): string {
    // Only the backend can read its own position, so nothing may follow one.
    if (position !== undefined) return this.#tokens.write({ revision, afterKey: position });
    // Another program's key may hold the separator, and must not be cut there.
    const isBare = remaining === undefined && hint === undefined && !key.includes(SEPARATOR);
    return this.#tokens.write({ revision, afterKey: isBare ? key : [key, remaining, hint].join(SEPARATOR) });
  }

  read(token: unknown): Continuation {
    const { revision, afterKey } = this.#tokens.read(token);
    const [, after = afterKey, remaining, hint] = KEY_AND_CARRIED.exec(afterKey ?? "") ?? [];
    return { revision, after, remaining: remaining === undefined ? undefined : Number(remaining), hint };
  }
}
