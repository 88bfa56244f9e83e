import { Buffer, isUtf8 } from "node:buffer";
import {
  bytesCodec,
  type Collection,
  ConflictError,
  type CreateOptions,
  type Entry,
  InvalidError,
  type Store,
} from "../../../mod.ts";
import { quote } from "../../../ordering/quote.ts";
import { checkFields } from "../../resource/fields.ts";
import { locateId } from "../../resource/id.ts";
import { sameJson } from "../../resource/json.ts";
import { directoryOf } from "../../resource/plain_key.ts";

const JSON_FIELDS = ["id", "keyspace", "data", "apiVersion", "contentType", "etag", "revision"];

/** An entry on its way from one store to another, as a line of an export holds it. */
export type Item = JsonItem | KeyItem;

/** A resource or, with `keyspace`, a plain key that holds JSON. */
interface JsonItem {
  id: string;
  keyspace?: string;
  apiVersion?: string;
  contentType?: string;
  data: unknown;
  /** The seconds that it had left. */
  ttl?: number;
}

/** A plain key's exact bytes: as `text` if they are UTF-8, and else as `base64`. */
interface KeyItem {
  key: string;
  text?: string;
  base64?: string;
  ttl?: number;
}

/** The item for a resource or scope, without its TTL. */
export function resourceItem({ id, apiVersion, contentType, data }: Entry<unknown>): Item {
  return { id, apiVersion, contentType, data };
}

/** The item for a plain key, without its TTL. */
export function keyItem({ id, data }: Entry<Uint8Array>): Item {
  const bytes = Buffer.from(data);
  return { key: `/${id}`, ...(isUtf8(bytes) ? { text: bytes.toString() } : { base64: bytes.toString("base64") }) };
}

/**
 * Checks the shape of a value from a file. An ETag or revision, as `query --json` prints, is allowed and dropped. `into`
 * is a keyspace to use in place of the value's own.
 */
export function parseItem(value: unknown, into?: string): Item {
  const isKey = typeof value === "object" && value !== null && "key" in value && !("id" in value);
  const fields = isKey ? ["key", "text", "base64"] : JSON_FIELDS;
  checkFields("entry", value, [...fields, "ttl"]);
  const { id, data, apiVersion, contentType, key, text, base64, ttl } = value as JsonItem & KeyItem;
  if (!isKey) {
    if (id === undefined || data === undefined) throw new InvalidError(`An entry needs an "id" and "data"`);
    const keyspace = into ?? (value as JsonItem).keyspace ?? undefined;
    if (keyspace === undefined && typeof id === "string" && !id.startsWith("/")) {
      throw new InvalidError(`The id ${quote(id)} must start with "/". For plain keys, give --keyspace PREFIX`);
    }
    return {
      id,
      keyspace,
      apiVersion: apiVersion ?? undefined,
      contentType: contentType ?? undefined,
      data,
      ttl: ttl ?? undefined,
    };
  }
  if (into !== undefined) throw new InvalidError(`--keyspace is for entries with an "id", and this has a whole "key"`);
  if (typeof key !== "string" || !key.startsWith("/")) {
    throw new InvalidError(`The key ${quote(key)} must start with "/"`);
  }
  const encoded = text ?? base64;
  const encoding = text === undefined ? "base64" : "utf8";
  if (typeof encoded !== "string" || (text !== undefined && base64 !== undefined)) {
    throw new InvalidError(`A plain key needs one string, as "text" or as "base64"`);
  }
  if (Buffer.from(encoded, encoding).toString(encoding) !== encoded) {
    throw new InvalidError(`The value of ${quote(key)} is not valid ${encoding === "utf8" ? "Unicode" : "base64"}`);
  }
  return { key, text, base64, ttl: ttl ?? undefined };
}

/** An item's id or key, for messages. */
export function nameOf(item: Item): string {
  if ("key" in item) return item.key;
  return item.keyspace === undefined ? item.id : `/${directoryOf(item.keyspace)}${item.id}`;
}

/** The key by which duplicates are found. It is the same for every spelling of one id. */
export function identityOf(item: Item): string {
  return "id" in item && item.keyspace === undefined ? locateId(item.id).key : nameOf(item);
}

/** Reads and writes one item in one store, whether it is a resource or a plain key. */
export class ItemHandle {
  readonly #collection: Collection<unknown, never>;
  readonly #id: string;

  constructor(store: Store<unknown>, readonly item: Item, readonly signal: AbortSignal) {
    if ("key" in item) this.#collection = store.keyspace<unknown>("/", { codec: bytesCodec });
    else this.#collection = item.keyspace === undefined ? store : store.keyspace(item.keyspace);
    this.#id = "id" in item ? item.id : item.key.slice(1);
  }

  /** Reads the entry that the store now has under the item's id or key. */
  find(): Promise<Entry<unknown> | undefined> {
    return this.#collection.find(this.#id, { consistency: "linearizable", signal: this.signal });
  }

  /** Whether an entry has the item's content. */
  matches(entry: Entry<unknown>): boolean {
    const { item } = this;
    if ("key" in item) return bytesOf(item).equals(entry.data as Uint8Array);
    if (item.keyspace !== undefined) return sameJson(item.data, entry.data);
    return sameJson(item.data, entry.data) && locateId(item.id).id === locateId(entry.id).id &&
      (item.apiVersion ?? "") === (entry.apiVersion ?? "") && (item.contentType ?? "") === (entry.contentType ?? "");
  }

  /**
   * Reads the revision and TTL of the latest version. Only `update` reveals a TTL, so this calls it with a function
   * that throws, and nothing is written.
   */
  async latestMetadata(): Promise<{ revision: string; ttl?: number } | undefined> {
    let seen: { revision: string; ttl?: number } | undefined;
    await this.#collection.update(this.#id, (_, { revision, ttl }) => {
      throw seen = { revision, ttl };
    }, { signal: this.signal }).catch((error) => {
      if (error !== seen && error?.code !== "not_found" && error?.code !== "corrupt") throw error;
    });
    return seen;
  }

  /** Writes the item, which must be new. */
  async create(): Promise<void> {
    await this.#collection.create(this.#id, ...this.#payload());
  }

  /** Writes the item over the entry that meets the precondition. */
  async replace(precondition: { etag?: string; revision?: string }): Promise<void> {
    const [data, options] = this.#payload();
    await this.#collection.save(this.#id, data, { ...options, ...precondition });
  }

  /**
   * Checks the item against the store's rules without writing it. The store must be empty: it validates a write first,
   * and then the precondition always fails.
   */
  async validate(): Promise<void> {
    await this.replace({ revision: "1" }).catch((error) => {
      if (!(error instanceof ConflictError)) throw error;
    });
  }

  #payload(): [data: unknown, options: CreateOptions] {
    const { item, signal } = this;
    if ("key" in item) return [bytesOf(item), { ttl: item.ttl, signal }];
    const { data, apiVersion, contentType, ttl } = item;
    return [data, { apiVersion, contentType, ttl, signal }];
  }
}

function bytesOf({ text, base64 }: KeyItem): Buffer {
  return text === undefined ? Buffer.from(base64!, "base64") : Buffer.from(text);
}
