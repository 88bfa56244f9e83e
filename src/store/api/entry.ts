import type { Revision } from "../../../ordering/revision.ts";

/** The type of a resource's data when the store is not given one. */
export type JsonObject = Record<string, unknown>;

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

/** What `deleteAll` did. */
export interface Deletion {
  /** How many entries went. */
  count: number;
  /** A revision at which they are all gone. */
  revision: Revision;
}

/** An entry came into a watch's view, changed in it, or left it. */
export interface EntryEvent<T = JsonObject> {
  /** An entry that starts or stops matching the filters is `"added"` or `"deleted"`. */
  type: "added" | "modified" | "deleted";
  /** When deleted, the last data that was in view, with the revision that removed it. */
  entry: Entry<T>;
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
