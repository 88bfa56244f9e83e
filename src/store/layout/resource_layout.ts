import { quote } from "../../../ordering/quote.ts";
import type { Revision } from "../../../ordering/revision.ts";
import type { StoredRecord } from "../../backend.ts";
import { InvalidError } from "../../errors.ts";
import { etagOf, textOf } from "../../record.ts";
import type { NumberMode } from "../../resource/exact_number.ts";
import { locateId } from "../../resource/id.ts";
import { copyJson, isJsonObject, sameJson, tooLarge } from "../../resource/json.ts";
import { idOfKey, splitKey } from "../../resource/key.ts";
import { prefixRange, type Selection } from "../../resource/selection.ts";
import { type ResourceQuery, selectQuery } from "../../resource/subtree.ts";
import { checkName, exceedsBytes } from "../../resource/text.ts";
import type { Entry } from "../api/entry.ts";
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

/** Resources, under Radius's keys and in its envelope. */
export class ResourceLayout<T> implements Layout<T, ResourceQuery> {
  readonly numbers: NumberMode | undefined;
  readonly decoding: object = ResourceLayout;
  readonly #limits: Limits;

  constructor(limits: Limits) {
    this.#limits = limits;
    this.numbers = limits.numbers;
  }

  locate(id: string): Address {
    return locateId(id);
  }

  select(query: ResourceQuery): Selection {
    return selectQuery(query);
  }

  subtreeOf({ id, key }: Address): Subtree {
    const selection = selectQuery({ under: id }), { kind, parent: isExtension } = splitKey(key)!;
    if (kind === "scope" || isExtension) return { selection };
    // Another resource's extension of the same type and name has its key among the children's, but its id tells it apart.
    const range = { start: key + "\x01", end: prefixRange(key).end };
    return { selection, children: { range, valuePrefix: `{"ID":${JSON.stringify(id + "/").slice(0, -1)}` } };
  }

  draft(id: string, source: T, { apiVersion, contentType }: EntryMetadata): Draft<T> {
    const { maxValueBytes } = this.#limits;
    if (!isJsonObject(source)) throw new InvalidError(`A resource's data must be a JSON object, not ${quote(source)}`);
    const data = copyJson(source, maxValueBytes, this.numbers);
    const json = toStoredJson(data, this.numbers);
    if (exceedsBytes(json, maxValueBytes)) throw tooLarge(maxValueBytes);
    return new ResourceDraft<T>(this, id, data, json, apiVersion, contentType);
  }

  decode(record: StoredRecord, exactNumbers: boolean = this.#limits.exactNumbers): Entry<T> {
    try {
      const envelope = parseStoredJson(textOf(record.value), exactNumbers, this.numbers);
      if (!isJsonObject(envelope) || typeof envelope.ID !== "string" || !isJsonObject(envelope.Data)) {
        throw new TypeError(`it is not an object with a string "ID" and an object "Data"`);
      }
      const { ID, Data, APIVersion, ContentType } = envelope;
      return entryOf(ID, Data as T, etagOf(record), record.revision, APIVersion, ContentType);
    } catch (cause) {
      throw corrupt(record.key, this.idOf(record.key), cause);
    }
  }

  idOf(key: string): string | undefined {
    const parts = splitKey(key);
    return parts && idOfKey(parts);
  }
}

class ResourceDraft<T> implements Draft<T> {
  readonly value: string;

  constructor(
    private readonly layout: ResourceLayout<T>,
    private readonly id: string,
    private readonly data: T,
    json: string,
    private readonly apiVersion: string | undefined,
    private readonly contentType: string | undefined,
  ) {
    this.value = `{"ID":${JSON.stringify(id)},"ETag":"","APIVersion":${label("apiVersion", apiVersion)},` +
      `"ContentType":${label("contentType", contentType)},"Data":${json}}`;
  }

  entryAt(revision: Revision, etag: string): Entry<T> {
    return entryOf(this.id, this.data, etag, revision, this.apiVersion, this.contentType);
  }

  isIn(record: StoredRecord): boolean {
    return sameJson(this.data, this.layout.decode(record).data);
  }
}

function label(name: string, text: string | undefined): string {
  if (text === undefined) return '""';
  checkName(name, text);
  return JSON.stringify(text);
}

/** An entry from the fields of an envelope, where the empty string means "none". */
function entryOf<T>(id: string, data: T, etag: string, revision: Revision, version: unknown, type: unknown): Entry<T> {
  const entry = newEntry(id, data, etag, revision);
  if (version && typeof version === "string") entry.apiVersion = version;
  if (type && typeof type === "string") entry.contentType = type;
  return entry;
}
