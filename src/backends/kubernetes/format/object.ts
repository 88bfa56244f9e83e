/**
 * The stored format, which Radius shares: how keys and values map to custom resources, with their names, labels and
 * ledger annotation. This file has the objects' shape, and `entries.ts` reads the entries in them. Nothing here does
 * I/O.
 *
 * @module
 */
import { isRevision, type Revision } from "../../../../ordering/revision.ts";
import { isObject } from "../../../resource/fields.ts";
import { malformed } from "../errors.ts";

/** The `apiVersion` and `kind` of every stored object. */
export const TYPE_META = { apiVersion: "ucp.dev/v1alpha1", kind: "Resource" } as const;

/** One item of an object's `entries`. */
export interface RawEntry {
  readonly id: string;
  readonly etag: string;
  readonly apiVersion: string;
  readonly contentType: string;
  readonly data?: Record<string, unknown>;
}

/** The fields of Kubernetes' `ObjectMeta` that the backend uses. */
export interface Metadata {
  readonly name: string;
  readonly resourceVersion: Revision;
  readonly uid: string;
  /** Counts the changes to `entries`, but not those to the metadata. */
  readonly generation: number;
  readonly labels?: Record<string, string>;
  readonly annotations?: Record<string, string>;
  readonly finalizers?: string[];
  readonly deletionTimestamp?: string;
  readonly managedFields?: readonly { readonly fieldsV1?: object }[];
}

/** An object of Radius's type, as the server holds it. */
export interface StoredObject {
  readonly metadata: Metadata;
  readonly entries?: readonly RawEntry[];
}

/** One page of a list, and the revision that it shows. */
export interface ObjectList {
  readonly objects: readonly StoredObject[];
  readonly revision: Revision;
  /** The server's token for the next page. */
  readonly continueToken?: string;
  /** How many objects follow this page. The server counts them only for a list with no selector. */
  readonly remaining?: number;
}

/** Checks that a reply is an object of the stored type. Throws `ResponseError` if not. */
export function checkObject(value: unknown): StoredObject {
  if (isObject(value) && isObject(value.metadata) && typeof value.metadata.name === "string") {
    const entries = value.entries ?? [];
    revisionOf(value);
    if (Array.isArray(entries)) return value as unknown as StoredObject;
  }
  throw malformed("an object with a name and a list of entries");
}

/** Checks that a reply is a list of such objects. Throws `ResponseError` if not. */
export function checkList(value: unknown): ObjectList {
  const revision = revisionOf(value);
  const { items, metadata } = value as {
    items: unknown;
    metadata: { continue?: unknown; remainingItemCount?: unknown };
  };
  if (items !== null && !Array.isArray(items)) throw malformed("a list");
  const continueToken = typeof metadata.continue === "string" && metadata.continue !== ""
    ? metadata.continue
    : undefined;
  const remaining = typeof metadata.remainingItemCount === "number" ? metadata.remainingItemCount : undefined;
  return { objects: (items ?? []).map(checkObject), revision, continueToken, remaining };
}

/** The `resourceVersion` of an object or a list. Throws `ResponseError` unless it is a decimal number. */
export function revisionOf(value: unknown): Revision {
  const version = isObject(value) && isObject(value.metadata) && value.metadata.resourceVersion;
  if (isRevision(version)) return version as Revision;
  throw malformed("marked with a decimal resourceVersion");
}
