import { OptionNames } from "../../../ordering/option_names.ts";
import { messageOf, quote } from "../../../ordering/quote.ts";
import { isBytes } from "../../../ordering/realms.ts";
import { parseRevision, type Revision } from "../../../ordering/revision.ts";
import type { StoredRecord, StoredValue } from "../../backend.ts";
import { InvalidError, StoreError } from "../../errors.ts";
import { bytesOf, etagOf, sameValue, textOf } from "../../record.ts";
import type { NumberMode } from "../../resource/exact_number.ts";
import { checkFields } from "../../resource/fields.ts";
import { copyJson, sameJson, tooLarge } from "../../resource/json.ts";
import { checkPlainKey, directoryOf, type KeyQuery } from "../../resource/plain_key.ts";
import { type Selection, selectPrefix } from "../../resource/selection.ts";
import { exceedsBytes } from "../../resource/text.ts";
import { checkFunction } from "../api/checks.ts";
import type { Codec } from "../api/codec.ts";
import type { Entry } from "../api/entry.ts";
import type { KeyspaceOptions } from "../api/store_options.ts";
import type { Versioner } from "../api/versioner.ts";
import {
  type Address,
  corrupt,
  type Draft,
  type EntryMetadata,
  type Layout,
  type Limits,
  newEntry,
  parseStoredJson,
  type Subtree,
  toStoredJson,
} from "./layout.ts";

const OPTIONS = new OptionNames(["codec", "versioner"]);
const LONE_SURROGATE = /\p{Cs}/u;
const UNVERSIONED: Versioner = { stamp: (data) => data, strip: (data) => data, revisionOf: () => undefined };

/** Plain keys, stored as `/prefix/key` with the bare value. The leading slash keeps them apart from resources. */
export class PlainLayout<T> implements Layout<T, KeyQuery> {
  readonly #root: string;
  readonly #codec: Codec<T> | undefined;
  readonly #versioner: Versioner;
  readonly numbers: NumberMode | undefined;
  readonly decoding: object;
  readonly #limits: Limits;

  constructor(prefix: string, options: KeyspaceOptions<T>, limits: Limits) {
    OPTIONS.check(options);
    const { codec, versioner = UNVERSIONED } = options;
    if (prefix === "") throw new InvalidError(`A keyspace needs a prefix; "/" is the one that holds all the others`);
    if (codec !== undefined) {
      for (const name of ["encode", "decode"] as const) checkFunction(`codec.${name}`, codec?.[name]);
    }
    for (const name of ["stamp", "strip", "revisionOf"] as const) checkFunction(`versioner.${name}`, versioner?.[name]);
    this.#root = "/" + directoryOf(prefix);
    this.#codec = codec;
    this.#versioner = versioner;
    this.decoding = codec === undefined && versioner === UNVERSIONED ? PlainLayout : this;
    this.#limits = limits;
    this.numbers = limits.numbers;
  }

  locate(id: string): Address {
    checkPlainKey("key", id);
    return { id, key: this.#root + id };
  }

  select(query: KeyQuery): Selection {
    checkFields("query", query, ["prefix", "under", "filters"]);
    const { under, prefix = under } = query;
    if (prefix !== under && under !== undefined) throw new InvalidError("Give prefix or under, not both");
    // An id that went missing must not widen a deletion to the whole keyspace.
    if ("under" in query && !prefix) throw new InvalidError(`under must be a key, not ${quote(under)}`);
    return selectPrefix(this.#root + (prefix === undefined ? "" : directoryOf(prefix)));
  }

  subtreeOf({ key }: Address): Subtree {
    return { selection: selectPrefix(key + "/") };
  }

  draft(id: string, source: T, metadata: EntryMetadata): Draft<T> {
    if (metadata.apiVersion !== undefined || metadata.contentType !== undefined) {
      throw new InvalidError("A plain key stores its data alone; apiVersion and contentType are for resources");
    }
    const { maxValueBytes } = this.#limits;
    const versioner = this.#versioner;
    const basedOn = versioner.revisionOf(source);
    const { value, data } = this.#codec ? encodeWith(this.#codec, versioner.strip(source) as T) : this.#asJson(source);
    if (typeof value === "string" ? exceedsBytes(value, maxValueBytes) : value.length > maxValueBytes) {
      throw tooLarge(maxValueBytes);
    }
    return {
      value,
      basedOn: basedOn === undefined ? undefined : parseRevision(basedOn),
      entryAt: (revision, etag) => this.#entryOf(id, data, etag, revision),
      isIn: (record) =>
        sameValue(value, record.value) || (!this.#codec && sameJson(data, versioner.strip(this.decode(record).data))),
    };
  }

  decode(record: StoredRecord, exactNumbers: boolean = this.#limits.exactNumbers): Entry<T> {
    const { key, value, revision } = record;
    try {
      const data = this.#codec
        ? decodeWith(this.#codec, value)
        : parseStoredJson(textOf(value), exactNumbers, this.numbers);
      return this.#entryOf(this.idOf(key), data, etagOf(record), revision);
    } catch (cause) {
      throw corrupt(key, this.idOf(key), cause);
    }
  }

  idOf(key: string): string {
    return key.slice(this.#root.length);
  }

  #asJson(source: T): { value: string; data: unknown } {
    const data = this.#versioner.strip(copyJson(source, this.#limits.maxValueBytes, this.numbers));
    return { value: toStoredJson(data, this.numbers), data };
  }

  #entryOf(id: string, data: unknown, etag: string, revision: Revision): Entry<T> {
    return newEntry(id, this.#versioner.stamp(data, revision) as T, etag, revision);
  }
}

/**
 * Encodes with the user's codec, and decodes again. That makes the caller's copy, and proves that it can be read back.
 */
function encodeWith<T>(codec: Codec<T>, source: T): { value: StoredValue; data: T } {
  try {
    const encoded = codec.encode(source);
    if (typeof encoded === "string" ? LONE_SURROGATE.test(encoded) : !isBytes(encoded)) {
      throw new TypeError(`it gave ${typeof encoded === "string" ? "a lone surrogate" : quote(encoded)}`);
    }
    const value = typeof encoded === "string" ? encoded : new Uint8Array(encoded);
    return { value, data: decodeWith(codec, value) };
  } catch (cause) {
    if (cause instanceof StoreError) throw cause;
    throw new InvalidError(`The codec cannot store this data: ${messageOf(cause)}`, { cause });
  }
}

function decodeWith<T>(codec: Codec<T>, value: StoredValue): T {
  return codec.decode(new Uint8Array(bytesOf(value)));
}
