import type { Revision } from "../../../ordering/revision.ts";

/** The type of a resource's data when the store is not given one. */
export type JsonObject = Record<string, unknown>;

/**
 * What a write takes for data of type `T`. TypeScript lets a `type` stand for a {@linkcode JsonObject} but not an
 * `interface`, so wherever `T` takes any field, this takes any object that is not an array, a function or the like.
 */
export type DataInput<T> =
  | T
  | (T extends (...args: never) => unknown ? never
    : T extends object
      ? string extends keyof T
        ? unknown extends T[keyof T] ? KnownFields<T> & PlainObject : { [K in keyof T]: DataInput<T[K]> }
      : { [K in keyof T]: DataInput<T[K]> }
    : never);

/** @internal The fields that `T` names, without its index signature. */
type KnownFields<T> = { [K in keyof T as string extends K ? never : K]: DataInput<T[K]> };

/** @internal An object without the symbols that arrays, functions, dates and promises have. */
type PlainObject = object & {
  [Symbol.iterator]?: never;
  [Symbol.hasInstance]?: never;
  [Symbol.toPrimitive]?: never;
  [Symbol.toStringTag]?: never;
};

/** A stored value and its version. It is the caller's own copy, unless it came from a cache. */
export interface Entry<T = JsonObject> {
  /** The id as it was last saved, or the key within its keyspace. */
  id: string;
  /** The value. */
  data: T;
  /** Opaque, and different after every write. */
  etag: string;
  /** The revision of the last write or, from a delete, of the deletion. */
  revision: Revision;
  /** The API version that the data was saved with. */
  apiVersion?: string;
  /** The content type that the data was saved with. */
  contentType?: string;
  /** The seconds that it has left, rounded up, if it expires and the read said `withTtl`. */
  ttl?: number;
}

/** What `delete` gives. */
export interface DeletedEntry<T = JsonObject> extends Entry<T> {
  /** With `cascade` or `dryRun`: how many entries went, or would go, this one included. */
  count?: number;
}

/** One page of a query. All of a query's pages show the same revision. */
export interface Page<T = JsonObject> {
  /** The entries, in key order where the backend has one. */
  items: Entry<T>[];
  /** The snapshot that they come from. Watch after it to miss nothing. */
  revision: Revision;
  /** Fetches the next page. Absent on the last. */
  continue?: string;
  /** How many entries the later pages hold. Absent when they would have to be read to tell, as with filters. */
  remaining?: number;
}

/** What `deleteAll` did or, in a dry run, would do. */
export interface Deletion {
  /** How many entries went. */
  count: number;
  /** A revision at which they are all gone or, in a dry run, the one at which they were counted. */
  revision: Revision;
}

/** An entry came into a watch's view, changed in it, or left it. */
export interface EntryEvent<T = JsonObject> {
  /** An entry that starts or stops matching the filters is `"added"` or `"deleted"`. */
  type: "added" | "modified" | "deleted";
  /** When deleted, the last data that was in view, with the revision that removed it. */
  entry: Entry<T>;
  /** The entry before a `"modified"` event, if the watch said `withPrevious` and that value can be read. */
  previous?: Entry<T>;
  /** Resumes right after this event, as `after`. */
  cursor: string;
}

/** The watch has delivered everything up to a revision. */
export interface BookmarkEvent {
  /** Always `"bookmark"`. */
  type: "bookmark";
  /** How far the watch has got. */
  revision: Revision;
  /** Resumes from here, as `after`. */
  cursor: string;
}

/** What a watch delivers. */
export type WatchEvent<T = JsonObject> = EntryEvent<T> | BookmarkEvent;
