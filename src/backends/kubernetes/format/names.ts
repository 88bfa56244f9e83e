import { Buffer } from "node:buffer";
import { quote } from "../../../../ordering/quote.ts";
import { InvalidError } from "../../../errors.ts";
import type { KubernetesOptions } from "../options.ts";
import { sha1, sha256 } from "./digest.ts";

const HASH_DIGITS = 40;
/** What a name's 253 characters leave for its kind and its middle, after the hash and two dots. */
const ROOM = 211;
const FIT_FOR_A_NAME = /^[a-z0-9](?:[a-z0-9-]*[a-z0-9])?$/;

export function isPlainKey(key: string): boolean {
  return key.startsWith("/");
}

/** Maps stored keys to the names of the objects that hold them. */
export class Names {
  readonly #hash: NonNullable<KubernetesOptions["hash"]>;

  constructor(hash: KubernetesOptions["hash"] = "sha1") {
    if (hash !== "sha1" && hash !== "sha256" && typeof hash !== "function") {
      throw new InvalidError(`hash must be "sha1", "sha256" or a function, not ${quote(hash)}`);
    }
    this.#hash = hash;
  }

  /** The name under which a new entry is stored. */
  forNew(key: string): string {
    const hash = this.#hash;
    const id = idOf(key);
    if (typeof hash === "function") return stemOf(key, id) + checkDigits(hash(id));
    return stemOf(key, id) + (hash === "sha1" && !isPlainKey(key) ? sha1(id) : sha256(id, HASH_DIGITS));
  }

  /** Every name that may hold a key. If both do, the first counts, as it does for Radius. */
  all(key: string): string[] {
    if (typeof this.#hash === "function" || isPlainKey(key)) return [this.forNew(key)];
    const id = idOf(key), stem = stemOf(key, id);
    return [stem + sha256(id, HASH_DIGITS), stem + sha1(id)];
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

function stemOf(key: string, id: string): string {
  // Hex sorts as the bytes do, so the server lists plain keys in their own order.
  if (isPlainKey(key)) return `key.${Buffer.from(key).toString("hex", 0, (ROOM - "key".length) / 2)}.`;
  const kind = key.startsWith("s") ? "scope" : "resource";
  return `${kind}.${middleOf(id.slice(id.lastIndexOf("/") + 1), ROOM - kind.length)}.`;
}

/** Radius's form wherever that is valid. Radius leaves letters beyond ASCII, and a dash at either end, as they are. */
function middleOf(name: string, room: number): string {
  if (name.length <= room && FIT_FOR_A_NAME.test(name)) return name;
  const escaped = name.replace(/[^a-z0-9-]/gu, (one) => `x${one.codePointAt(0)!.toString(16).padStart(2, "0")}`);
  return escaped.slice(0, room).replace(/^-|-$/g, "x");
}

function checkDigits(digits: unknown): string {
  if (typeof digits === "string" && /^[0-9a-f]+$/.test(digits)) return digits.slice(0, HASH_DIGITS);
  throw new InvalidError(`The hash function must return lower-case hex digits, not ${quote(digits)}`);
}
