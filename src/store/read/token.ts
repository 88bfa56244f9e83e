import { Buffer } from "node:buffer";
import { isRevision, type Revision } from "../../../ordering/revision.ts";
import { InvalidError } from "../../errors.ts";

/** A position in a listing, or in the history after it. With only a revision, the end of that revision. */
export interface Position {
  readonly revision: Revision;
  /** Within the snapshot at `revision`: the last key that was listed, or the backend's own position for that key. */
  readonly afterKey?: string;
  /** Within the changes that `revision` made: how many of them have been passed. */
  readonly changeCount?: number;
}

const MAX_TOKEN_LENGTH = 64 * 1024;
const TOKEN = /^v1\.([0-9]+)\.(?:l([\w-]+)|c([1-9][0-9]{0,14}))?\.([0-9a-z]+)$/;

/**
 * Writes places as continue tokens or cursors. The checksum also covers the query, so it catches a mix-up as well as
 * damage. It is no signature, and need not be: whatever the position, only keys that the query selects are returned.
 */
export class Tokens {
  readonly #kind: string;
  readonly #seed: number;

  constructor(kind: "continue token" | "cursor", query: string) {
    this.#kind = kind;
    this.#seed = fnv1a(`${kind}:${query}`, 0x811c9dc5);
  }

  write({ revision, afterKey, changeCount }: Position): string {
    const within = afterKey !== undefined
      ? `l${Buffer.from(afterKey).toString("base64url")}`
      : changeCount
      ? `c${changeCount}`
      : "";
    const body = `v1.${revision}.${within}`;
    return `${body}.${fnv1a(body, this.#seed).toString(36)}`;
  }

  read(token: unknown): Position {
    const match = typeof token === "string" && token.length <= MAX_TOKEN_LENGTH ? TOKEN.exec(token) : null;
    if (match && isRevision(match[1])) {
      const afterKey = match[2] && Buffer.from(match[2], "base64url").toString();
      const position = { revision: match[1], afterKey, changeCount: match[3] ? Number(match[3]) : undefined };
      if (this.write(position) === token) return position;
    }
    throw new InvalidError(`The ${this.#kind} is damaged, or comes from another query`);
  }
}

/** Whether a value is meant as a token, even a damaged one. Tokens start with "v", and revisions with a digit. */
export function looksLikeToken(value: unknown): boolean {
  return typeof value === "string" && value.startsWith("v");
}

function fnv1a(text: string, hash: number): number {
  for (let i = 0; i < text.length; i++) hash = Math.imul(hash ^ text.charCodeAt(i), 0x01000193);
  return hash >>> 0;
}
