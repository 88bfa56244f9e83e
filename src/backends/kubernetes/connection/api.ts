import { isOlder, newest, type Revision } from "../../../../ordering/revision.ts";
import { errorOf, malformed, missingNamespace, statusOfResponse } from "../errors.ts";
import { parseJson } from "../format/json.ts";
import { checkList, checkObject, type ObjectList, type StoredObject, TYPE } from "../format/object.ts";
import type { Response, Sink, Transport } from "./transport.ts";
import type { Request } from "./wire.ts";

const METADATA_ONLY = "application/json;as=PartialObjectMetadataList;g=meta.k8s.io;v=v1,application/json";
const NAMESPACE_TRUSTED_MS = 10_000;

/** Which state a list shows: the latest, the cache's once it has reached a revision, an exact one, or a next page. */
export type Version = "latest" | { atLeast: Revision } | { exactly: Revision } | { token: string };

/** Whatever the cache holds. Version 0 means that too, but makes the server ignore `limit`. */
export const CACHED: Version = { atLeast: "1" };

export interface Scope {
  readonly name?: string;
  readonly labels?: string;
}

export interface Listing extends Scope {
  readonly limit?: number;
  readonly metadataOnly?: boolean;
}

/** One API server's objects in one namespace. */
export class Api {
  readonly #transport: Transport;
  readonly #namespace: string;
  readonly #path: string;
  #reached = { epoch: 0, revision: "0" };
  #namespaceTrustedUntil = 0;

  constructor(transport: Transport, namespace: string) {
    this.#transport = transport;
    this.#namespace = namespace;
    this.#path = `/apis/${TYPE.apiVersion}/namespaces/${namespace}/resources`;
  }

  /** Whether the server has shown this revision since it last may have restarted, perhaps over a restored etcd. */
  hasShown(revision: Revision): boolean {
    const { epoch, revision: reached } = this.#reached;
    return !isOlder(epoch === this.#transport.epoch ? reached : "0", revision);
  }

  noteShown(revision: Revision): void {
    const { epoch } = this.#transport;
    this.#reached = {
      epoch,
      revision: epoch === this.#reached.epoch ? newest(this.#reached.revision, revision) : revision,
    };
  }

  /** Reads from etcd's quorum. */
  async get(name: string, signal: AbortSignal): Promise<StoredObject | undefined> {
    const response = await this.#transport.send({ method: "GET", path: `${this.#path}/${name}`, signal });
    return isMissing(response) ? undefined : this.#object(response);
  }

  async list(listing: Listing, version: Version, signal: AbortSignal): Promise<ObjectList> {
    const path = `${this.#path}?${scopeOf(listing)}${listing.limit ? `&limit=${listing.limit}` : ""}${
      versionOf(version)
    }`;
    const accept = listing.metadataOnly ? METADATA_ONLY : undefined;
    const list = checkList(this.#body(await this.#transport.send({ method: "GET", path, accept, signal })));
    this.noteShown(list.revision);
    return list;
  }

  /** One object as it was at a revision. This goes to etcd, whatever the state of the server's cache. */
  async getAt(name: string, revision: Revision, signal: AbortSignal): Promise<StoredObject | undefined> {
    return (await this.list({ name }, { exactly: revision }, signal)).objects[0];
  }

  /** Replaces the object `name`, or else creates one. It gives nothing if another writer got there first. */
  async save(name: string | undefined, body: string, how: Pick<Request, "signal" | "onSend">) {
    const target = name
      ? { method: "PUT", path: `${this.#path}/${name}` } as const
      : { method: "POST", path: this.#path } as const;
    const response = await this.#transport.send({ ...target, body, ...how });
    return response.status === 409 || isMissing(response) ? undefined : this.#object(response);
  }

  /** Deletes an object, unless it has changed. */
  async remove({ metadata: { name, uid, resourceVersion } }: StoredObject, signal: AbortSignal): Promise<void> {
    const body = JSON.stringify({ preconditions: { uid, resourceVersion } });
    const response = await this.#transport.send({ method: "DELETE", path: `${this.#path}/${name}`, body, signal });
    if (response.status !== 409 && !isMissing(response)) this.#body(response);
  }

  async watch(scope: Scope, after: Revision, seconds: number, signal: AbortSignal, sink: Sink): Promise<void> {
    const path = `${this.#path}?${scopeOf(scope)}&watch=true&allowWatchBookmarks=true` +
      `&resourceVersion=${after}&timeoutSeconds=${seconds}`;
    const response = await this.#transport.send({ method: "GET", path, signal }, sink);
    if (response.status !== 200) throw errorOf(statusOfResponse(response), this.#namespace);
  }

  async serverVersion(signal: AbortSignal): Promise<string | undefined> {
    const response = await this.#transport.send({ method: "GET", path: "/version", signal });
    return /"gitVersion":\s*"([\w.+-]+)"/.exec(response.text)?.[1];
  }

  /** To a read, a namespace that does not exist looks just like an empty one. */
  async requireNamespace(signal: AbortSignal): Promise<void> {
    if (performance.now() < this.#namespaceTrustedUntil) return;
    let response = await this.#transport.send({ method: "GET", path: `/api/v1/namespaces/${this.#namespace}`, signal });
    if (response.status === 403) {
      // Few users may read namespaces, but a create that is only rehearsed tells the same.
      const body = JSON.stringify({ ...TYPE, metadata: { name: "namespace-check" } });
      response = await this.#transport.send({ method: "POST", path: `${this.#path}?dryRun=All`, body, signal });
    }
    const status = statusOfResponse(response);
    if (status.code === 404 && status.kind === "namespaces") throw missingNamespace(this.#namespace);
    if (status.code === 429) throw errorOf(status, this.#namespace);
    if (status.code < 500) this.#namespaceTrustedUntil = performance.now() + NAMESPACE_TRUSTED_MS;
  }

  #object(response: Response): StoredObject {
    const object = checkObject(this.#body(response));
    this.noteShown(object.metadata.resourceVersion);
    return object;
  }

  #body(response: Response): unknown {
    if (response.status >= 300) throw errorOf(statusOfResponse(response), this.#namespace);
    try {
      return parseJson(response.text);
    } catch {
      throw malformed("JSON");
    }
  }
}

/** A missing type or namespace is a 404 too. */
function isMissing(response: Response): boolean {
  return response.status === 404 && statusOfResponse(response).kind === "resources";
}

function scopeOf({ name, labels = "" }: Scope): string {
  return name ? `fieldSelector=metadata.name%3D${name}` : `labelSelector=${encodeURIComponent(labels)}`;
}

function versionOf(version: Version): string {
  if (version === "latest") return "";
  if ("token" in version) return `&continue=${encodeURIComponent(version.token)}`;
  return "exactly" in version
    ? `&resourceVersion=${version.exactly}&resourceVersionMatch=Exact`
    : `&resourceVersion=${version.atLeast}&resourceVersionMatch=NotOlderThan`;
}
