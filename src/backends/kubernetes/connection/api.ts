/**
 * The connection to one API server. Every read, write and watch goes through the REST calls in {@linkcode Api}, which
 * slows down when the server asks (`throttle.ts`), and tells a starting server from a denial (`readiness.ts`).
 *
 * @module
 */
import type { Attempt } from "../../../../ordering/attempt.ts";
import { isOlder, newest, type Revision } from "../../../../ordering/revision.ts";
import { DeniedError } from "../../../errors.ts";
import { brokeOff, errorOf, isAdmissionRefusal, malformed, statusOfResponse, ThrottledError } from "../errors.ts";
import { parseJson } from "../format/json.ts";
import { checkList, checkObject, type ObjectList, type StoredObject, TYPE_META } from "../format/object.ts";
import type { FirstUse } from "./first_use.ts";
import { NamespaceCheck } from "./namespace_check.ts";
import { trackProgress } from "./progress.ts";
import { Readiness } from "./readiness.ts";
import { Throttle } from "./throttle.ts";
import type { ApiRequest, Response, Sink, Transport } from "./transport.ts";

const METADATA_ONLY = "application/json;as=PartialObjectMetadataList;g=meta.k8s.io;v=v1,application/json";
/** Has the server refuse a write whose fields the CRD's schema lacks. It would otherwise drop them and succeed. */
const STRICT = "?fieldValidation=Strict";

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
  /** Fails with `ThrottledError`, unsent, while the server has asked for a pause. */
  readonly deferrable?: boolean;
}

type WriteOptions = Pick<ApiRequest, "signal" | "onSend" | "isSentOnce">;

/** The REST calls on one API server for the `resources.ucp.dev` objects of one namespace. */
export class Api {
  readonly throttle = new Throttle();
  readonly #transport: Transport;
  readonly #namespace: string;
  readonly #path: string;
  readonly #readiness: Readiness;
  readonly #namespaceCheck: NamespaceCheck;
  /** The newest revision in this server's replies, and the transport's epoch at the time. */
  #served = { epoch: 0, revision: "0" };

  constructor(transport: Transport, namespace: string, readonly firstUse: FirstUse) {
    this.#transport = transport;
    this.#namespace = namespace;
    this.#path = `/apis/${TYPE_META.apiVersion}/namespaces/${namespace}/resources`;
    this.#readiness = new Readiness(transport);
    this.#namespaceCheck = new NamespaceCheck(transport, namespace);
  }

  /**
   * The newest revision in the server's replies. Those from before a possible restart do not count, since its etcd may
   * have been restored from a backup.
   */
  get servedRevision(): Revision {
    const { epoch, revision } = this.#served;
    return epoch === this.#transport.epoch ? revision : "0";
  }

  /** Whether the server has replied at this revision or a later one. */
  hasServed(revision: Revision): boolean {
    return !isOlder(this.servedRevision, revision);
  }

  /** Lets the guard see the progress of the requests that carry this attempt's signal. */
  track(attempt: Attempt): void {
    trackProgress(attempt, this.#transport);
  }

  /** Records that the server has reached a revision. */
  recordServed(revision: Revision): void {
    this.firstUse.recordReply(revision);
    const { epoch } = this.#transport;
    this.#served = {
      epoch,
      revision: epoch === this.#served.epoch ? newest(this.#served.revision, revision) : revision,
    };
  }

  /** Gets an object, or `undefined` if there is none. The server reads it from etcd's quorum. */
  async get(name: string, signal: AbortSignal): Promise<StoredObject | undefined> {
    const response = await this.#send({ method: "GET", path: `${this.#path}/${name}`, signal });
    return isObjectNotFound(response) ? undefined : this.#parseObject(response);
  }

  /** Lists one page of objects. */
  async list(options: ListOptions, version: ListVersion, signal: AbortSignal): Promise<ObjectList> {
    const path = `${this.#path}?${selectorQuery(options)}${options.limit ? `&limit=${options.limit}` : ""}${
      versionQuery(version)
    }`;
    const accept = options.metadataOnly ? METADATA_ONLY : undefined;
    const response = await this.#send({ method: "GET", path, accept, signal }, options.deferrable);
    const list = checkList(this.#parseBody(response));
    this.recordServed(list.revision);
    if (typeof version === "object" && "atLeast" in version) this.firstUse.recordCache(list.revision);
    return list;
  }

  /** One object as it was at a revision. This goes to etcd, whatever the state of the server's cache. */
  async getAt(name: string, revision: Revision, signal: AbortSignal): Promise<StoredObject | undefined> {
    return (await this.list({ name }, { exactly: revision }, signal)).objects[0];
  }

  /** Replaces the object `name`, or creates one if there is no name. Returns `undefined` on a conflict. */
  async save(name: string | undefined, body: string, options: WriteOptions) {
    const target = name
      ? { method: "PUT", path: `${this.#path}/${name}${STRICT}` } as const
      : { method: "POST", path: this.#path + STRICT } as const;
    const response = await this.#send({ ...target, body, ...options });
    return isConflict(response) ? undefined : this.#parseObject(response);
  }

  /** Deletes an object. Returns false if it has changed or is gone. */
  async remove({ metadata: { name, uid, resourceVersion } }: StoredObject, options: WriteOptions): Promise<boolean> {
    const body = JSON.stringify({ preconditions: { uid, resourceVersion } });
    const response = await this.#send({ method: "DELETE", path: `${this.#path}/${name}`, body, ...options });
    if (isConflict(response)) return false;
    this.#parseBody(response);
    return true;
  }

  /** Starts a watch that the server ends after `seconds`, and passes the response's body to `sink`. */
  async watch(selector: Selector, after: Revision, seconds: number, signal: AbortSignal, sink: Sink): Promise<void> {
    const path = `${this.#path}?${selectorQuery(selector)}&watch=true&allowWatchBookmarks=true` +
      `&resourceVersion=${after}&timeoutSeconds=${seconds}`;
    const response = await this.#send({ method: "GET", path, signal }, true, sink);
    if (response.status !== 200) throw errorOf(statusOfResponse(response), this.#namespace);
  }

  /** The server's `gitVersion`, if it tells it. */
  async serverVersion(signal: AbortSignal): Promise<string | undefined> {
    const response = await this.#transport.send({ method: "GET", path: "/version", signal });
    return /"gitVersion":\s*"([\w.+-]+)"/.exec(response.text)?.[1];
  }

  /** Throws if the namespace does not exist. A read cannot tell, since a missing namespace looks like an empty one. */
  requireNamespace(signal: AbortSignal): Promise<void> {
    return this.#namespaceCheck.run(signal);
  }

  /** Sends a request. A refusal that only shows that the server is not ready is thrown as an outage. */
  async #send(request: ApiRequest, isDeferrable = false, sink?: Sink): Promise<Response> {
    const send = () => this.#sendNow(request, isDeferrable, sink);
    const response = await this.throttle.run(send, request.signal);
    if (response.status !== 403 && response.status !== 404) return response;

    const status = statusOfResponse(response);
    if (isAdmissionRefusal(status)) return response;
    if (status.code === 404) {
      if (status.kind === undefined) this.#readiness.checkMissingType(errorOf(status, this.#namespace));
      else this.#readiness.recordSuccess();
      return response;
    }
    const denial = errorOf(status, this.#namespace);
    if (!(denial instanceof DeniedError)) return response;
    await this.#readiness.checkDenial(denial, request.signal);
    if (request.isSentOnce) return response;
    // The server may have become ready only since it refused.
    return await this.throttle.run(send, request.signal);
  }

  async #sendNow(request: ApiRequest, isDeferrable: boolean, sink?: Sink): Promise<Response> {
    const pauseMs = isDeferrable ? this.throttle.pauseMs : 0;
    if (pauseMs > 0) throw new ThrottledError("it has answered 429, and asked for a pause", pauseMs);
    const response = await this.#transport.send(request, sink);
    if (response.status >= 300 && isCutShort(response)) throw brokeOff(response.status);
    if (response.status < 300) this.#readiness.recordSuccess();
    if (response.status === 429) this.throttle.recordRejection(statusOfResponse(response).retryAfterMs);
    return response;
  }

  #parseObject(response: Response): StoredObject {
    const object = checkObject(this.#parseBody(response));
    this.recordServed(object.metadata.resourceVersion);
    this.#namespaceCheck.recordObject();
    return object;
  }

  #parseBody(response: Response): unknown {
    if (response.status >= 300) throw errorOf(statusOfResponse(response), this.#namespace);
    try {
      return parseJson(response.text);
    } catch {
      throw isCutShort(response) ? brokeOff(response.status) : malformed("JSON");
    }
  }
}

/** A proxy may reset an HTTP/2 stream with NO_ERROR, which `node:http2` reports as the end of the reply. */
function isCutShort({ text, contentType }: Response): boolean {
  if (!contentType?.startsWith("application/json") || !/^(\{|$)/.test(text)) return false;
  try {
    JSON.parse(text);
    return false;
  } catch {
    return true;
  }
}

/** Whether a reply says that the object does not exist. A missing CRD or namespace is a 404 too. */
function isObjectNotFound(response: Response): boolean {
  if (response.status !== 404) return false;
  const status = statusOfResponse(response);
  return status.kind === "resources" && !isAdmissionRefusal(status);
}

/** Whether a write was refused because the object has changed, or is gone. */
function isConflict(response: Response): boolean {
  return response.status === 409 ? !isAdmissionRefusal(statusOfResponse(response)) : isObjectNotFound(response);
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
