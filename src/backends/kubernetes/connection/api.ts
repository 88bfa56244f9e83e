/**
 * The connection to one API server: the kubeconfig, the credentials, and the REST calls in {@linkcode Api}, through
 * which every read, write and watch goes.
 *
 * @module
 */
import { isOlder, newest, type Revision } from "../../../../ordering/revision.ts";
import type { Request } from "../../../transport/http.ts";
import { errorOf, malformed, missingNamespace, statusOfResponse } from "../errors.ts";
import { parseJson } from "../format/json.ts";
import { checkList, checkObject, type ObjectList, type StoredObject, TYPE_META } from "../format/object.ts";
import type { Response, Sink, Transport } from "./transport.ts";

const METADATA_ONLY = "application/json;as=PartialObjectMetadataList;g=meta.k8s.io;v=v1,application/json";
const NAMESPACE_CHECK_INTERVAL_MS = 10_000;

/** Which state a list shows: the latest, the cache's once it has reached a revision, an exact one, or a next page. */
export type ListVersion = "latest" | { atLeast: Revision } | { exactly: Revision } | { token: string };

/** Whatever the server's watch cache holds. Version 0 means that too, but makes the server ignore `limit`. */
export const CACHED: ListVersion = { atLeast: "1" };

/** Selects objects by name, or else by a label selector. An empty one selects them all. */
export interface Selector {
  readonly name?: string;
  readonly labels?: string;
}

/** Which objects to list, how many, and whether to leave out their entries. */
export interface ListOptions extends Selector {
  readonly limit?: number;
  readonly metadataOnly?: boolean;
}

/** The REST calls on one API server for the `resources.ucp.dev` objects of one namespace. */
export class Api {
  readonly #transport: Transport;
  readonly #namespace: string;
  readonly #path: string;
  /** The newest revision in this server's replies, and the transport's epoch at the time. */
  #served = { epoch: 0, revision: "0" };
  #nextNamespaceCheck = 0;

  constructor(transport: Transport, namespace: string) {
    this.#transport = transport;
    this.#namespace = namespace;
    this.#path = `/apis/${TYPE_META.apiVersion}/namespaces/${namespace}/resources`;
  }

  /**
   * Whether the server has replied at this revision or a later one. Replies from before a possible restart do not
   * count, since its etcd may have been restored from a backup.
   */
  hasServed(revision: Revision): boolean {
    const { epoch, revision: served } = this.#served;
    return !isOlder(epoch === this.#transport.epoch ? served : "0", revision);
  }

  /** Records that the server has reached a revision. */
  recordServed(revision: Revision): void {
    const { epoch } = this.#transport;
    this.#served = {
      epoch,
      revision: epoch === this.#served.epoch ? newest(this.#served.revision, revision) : revision,
    };
  }

  /** Gets an object, or `undefined` if there is none. The server reads it from etcd's quorum. */
  async get(name: string, signal: AbortSignal): Promise<StoredObject | undefined> {
    const response = await this.#transport.send({ method: "GET", path: `${this.#path}/${name}`, signal });
    return isObjectNotFound(response) ? undefined : this.#parseObject(response);
  }

  /** Lists one page of objects. */
  async list(options: ListOptions, version: ListVersion, signal: AbortSignal): Promise<ObjectList> {
    const path = `${this.#path}?${selectorQuery(options)}${options.limit ? `&limit=${options.limit}` : ""}${
      versionQuery(version)
    }`;
    const accept = options.metadataOnly ? METADATA_ONLY : undefined;
    const list = checkList(this.#parseBody(await this.#transport.send({ method: "GET", path, accept, signal })));
    this.recordServed(list.revision);
    return list;
  }

  /** One object as it was at a revision. This goes to etcd, whatever the state of the server's cache. */
  async getAt(name: string, revision: Revision, signal: AbortSignal): Promise<StoredObject | undefined> {
    return (await this.list({ name }, { exactly: revision }, signal)).objects[0];
  }

  /** Replaces the object `name`, or creates one if there is no name. Returns `undefined` on a conflict. */
  async save(name: string | undefined, body: string, options: Pick<Request, "signal" | "onSend">) {
    const target = name
      ? { method: "PUT", path: `${this.#path}/${name}` } as const
      : { method: "POST", path: this.#path } as const;
    const response = await this.#transport.send({ ...target, body, ...options });
    return response.status === 409 || isObjectNotFound(response) ? undefined : this.#parseObject(response);
  }

  /** Deletes an object, unless it has changed. */
  async remove({ metadata: { name, uid, resourceVersion } }: StoredObject, signal: AbortSignal): Promise<void> {
    const body = JSON.stringify({ preconditions: { uid, resourceVersion } });
    const response = await this.#transport.send({ method: "DELETE", path: `${this.#path}/${name}`, body, signal });
    if (response.status !== 409 && !isObjectNotFound(response)) this.#parseBody(response);
  }

  /** Starts a watch that the server ends after `seconds`, and passes the response's body to `sink`. */
  async watch(selector: Selector, after: Revision, seconds: number, signal: AbortSignal, sink: Sink): Promise<void> {
    const path = `${this.#path}?${selectorQuery(selector)}&watch=true&allowWatchBookmarks=true` +
      `&resourceVersion=${after}&timeoutSeconds=${seconds}`;
    const response = await this.#transport.send({ method: "GET", path, signal }, sink);
    if (response.status !== 200) throw errorOf(statusOfResponse(response), this.#namespace);
  }

  /** The server's `gitVersion`, if it tells it. */
  async serverVersion(signal: AbortSignal): Promise<string | undefined> {
    const response = await this.#transport.send({ method: "GET", path: "/version", signal });
    return /"gitVersion":\s*"([\w.+-]+)"/.exec(response.text)?.[1];
  }

  /** Throws if the namespace does not exist. A read cannot tell, since a missing namespace looks like an empty one. */
  async requireNamespace(signal: AbortSignal): Promise<void> {
    if (performance.now() < this.#nextNamespaceCheck) return;
    let response = await this.#transport.send({ method: "GET", path: `/api/v1/namespaces/${this.#namespace}`, signal });
    if (response.status === 403) {
      // Few users may read namespaces, but a dry-run create tells the same.
      const body = JSON.stringify({ ...TYPE_META, metadata: { name: "namespace-check" } });
      response = await this.#transport.send({ method: "POST", path: `${this.#path}?dryRun=All`, body, signal });
    }
    const status = statusOfResponse(response);
    if (status.code === 404 && status.kind === "namespaces") throw missingNamespace(this.#namespace);
    if (status.code === 429) throw errorOf(status, this.#namespace);
    if (status.code < 500) this.#nextNamespaceCheck = performance.now() + NAMESPACE_CHECK_INTERVAL_MS;
  }

  #parseObject(response: Response): StoredObject {
    const object = checkObject(this.#parseBody(response));
    this.recordServed(object.metadata.resourceVersion);
    return object;
  }

  #parseBody(response: Response): unknown {
    if (response.status >= 300) throw errorOf(statusOfResponse(response), this.#namespace);
    try {
      return parseJson(response.text);
    } catch {
      throw malformed("JSON");
    }
  }
}

/** Whether a reply says that the object does not exist. A missing CRD or namespace is a 404 too. */
function isObjectNotFound(response: Response): boolean {
  return response.status === 404 && statusOfResponse(response).kind === "resources";
}

function selectorQuery({ name, labels = "" }: Selector): string {
  return name ? `fieldSelector=metadata.name%3D${name}` : `labelSelector=${encodeURIComponent(labels)}`;
}

function versionQuery(version: ListVersion): string {
  if (version === "latest") return "";
  if ("token" in version) return `&continue=${encodeURIComponent(version.token)}`;
  return "exactly" in version
    ? `&resourceVersion=${version.exactly}&resourceVersionMatch=Exact`
    : `&resourceVersion=${version.atLeast}&resourceVersionMatch=NotOlderThan`;
}
