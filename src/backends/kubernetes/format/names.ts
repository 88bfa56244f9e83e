import { Buffer } from "node:buffer";
import { quote } from "../../../../ordering/quote.ts";
import { InvalidError } from "../../../errors.ts";
import type { KubernetesOptions } from "../options.ts";
import { sha1, sha256 } from "./digest.ts";

const HASH_DIGITS = 40;
/** The most characters for KIND and NAME in `KIND.NAME.HASH`: the limit of 253, less the hash and two dots. */
const MAX_PREFIX_LENGTH = 211;
const VALID_NAME_PART = /^[a-z0-9](?:[a-z0-9-]*[a-z0-9])?$/;

/** Whether a stored key is one of the store's own, such as a lock's. */
export function isInternalKey(key: string): boolean {
  return key.startsWith("ratchet|");
}

/** Whether a stored key is kept as plain keys are, and not as a resource or a scope. */
export function isPlainKey(key: string): boolean {
  return key.startsWith("/") || isInternalKey(key);
}

/** Maps stored keys to the names of the objects that hold them. */
export class Names {
  /** Whether the user has declared that no id is stored under both of its names. */
  readonly isSingleHash: boolean;
  readonly #hash: NonNullable<KubernetesOptions["hash"]>;

  constructor(hash: KubernetesOptions["hash"] = "sha1", singleHash = false) {
    if (hash !== "sha1" && hash !== "sha256" && typeof hash !== "function") {
      throw new InvalidError(`hash must be "sha1", "sha256" or a function, not ${quote(hash)}`);
    }
    if (typeof singleHash !== "boolean") {
      throw new InvalidError(`singleHash must be true or false, not ${quote(singleHash)}`);
    }
    this.#hash = hash;
    this.isSingleHash = singleHash;
  }

  /** The name under which a new entry is stored. */
  forNew(key: string): string {
    const hash = this.#hash;
    const id = idOf(key);
    if (typeof hash === "function") return prefixOf(key, id) + checkDigits(hash(id));
    return prefixOf(key, id) + (hash === "sha1" && !isPlainKey(key) ? sha1(id) : sha256(id, HASH_DIGITS));
  }

  /** Every object name that may hold a key: by SHA-256, then by SHA-1. If both do, the first counts, as for Radius. */
  all(key: string): string[] {
    if (typeof this.#hash === "function" || isPlainKey(key)) return [this.forNew(key)];
    const id = idOf(key), prefix = prefixOf(key, id);
    return [prefix + sha256(id, HASH_DIGITS), prefix + sha1(id)];
  }
}

/** The lower-cased id. Unlike `idOfKey` it trusts the key, which saves most of the time. */
function idOf(key: string): string {
  if (isPlainKey(key)) return key;
  const first = key.indexOf("|"), second = key.indexOf("|", first + 1), third = key.indexOf("|", second + 1);
  const root = key.slice(first + 1, second);
  if (key.startsWith("s")) return root + key.slice(second + 2, -1);
  if (third < 0) return `${root}providers${key.slice(second + 1, -1)}`;
  return `${root}providers${key.slice(third + 1)}providers${key.slice(second + 1, third - 1)}`;
}

/** The part of an object's name before the hash: `KIND.NAME.`, or `key.HEX.` for a plain key. */
function prefixOf(key: string, id: string): string {
  // Hex sorts as the bytes do, so the server lists plain keys in their own order.
  if (isPlainKey(key)) return `key.${Buffer.from(key).toString("hex", 0, (MAX_PREFIX_LENGTH - "key".length) / 2)}.`;
  const kind = key.startsWith("s") ? "scope" : "resource";
  return `${kind}.${escapeName(id.slice(id.lastIndexOf("/") + 1), MAX_PREFIX_LENGTH - kind.length)}.`;
}

/**
 * Escapes a resource's name for use in an object's name. The result is Radius's wherever that is valid: Radius leaves
 * letters beyond ASCII, and a dash at either end, as they are, and Kubernetes refuses those.
 */
function escapeName(name: string, maxLength: number): string {
  if (name.length <= maxLength && VALID_NAME_PART.test(name)) return name;
  const escaped = name.replace(/[^a-z0-9-]/gu, (one) => `x${one.codePointAt(0)!.toString(16).padStart(2, "0")}`);
  return escaped.slice(0, maxLength).replace(/^-|-$/g, "x");
}

function checkDigits(digits: unknown): string {
  if (typeof digits === "string" && /^[0-9a-f]+$/.test(digits)) return digits.slice(0, HASH_DIGITS);
  throw new InvalidError(`The hash function must return lower-case hex digits, not ${quote(digits)}`);
}
