import { quote } from "../../../ordering/quote.ts";
import {
  CompactedError,
  DeniedError,
  EndpointError,
  InvalidError,
  NoSpaceError,
  ResponseError,
  type StoreError,
  TooLargeError,
} from "../../errors.ts";
import { isObject } from "../../resource/fields.ts";
import { describeStatus, parseRetryAfter, statusError } from "../../transport/http_status.ts";
import type { Response } from "./connection/transport.ts";

/** A Kubernetes `Status`, which describes a failure. Any other error reply, such as a gateway's, has only a code. */
export interface Status {
  readonly code: number;
  readonly message: string;
  /** The body is an HTML page, which the API server never sends. */
  readonly isGatewayPage?: boolean;
  /** The type of the object that it is about, such as `resources` or `namespaces`. */
  readonly kind?: string;
  readonly retryAfterMs?: number;
}

/** The server has not reached the revision that was asked for. */
export class NotReachedError extends EndpointError {}

/** The server took this copy of a request no further, for a reason that may pass. */
export class TurnedAwayError extends EndpointError {
  override name = "EndpointError";

  constructor(message: string, retryAfterMs?: number) {
    super(message, { transient: true, retryAfterMs });
  }
}

/** The server answered 429. */
export class ThrottledError extends TurnedAwayError {}

/** An admission policy or webhook refused a write. Unlike a denial by RBAC, it says nothing of other objects. */
export class AdmissionError extends DeniedError {
  override name = "DeniedError";
}

/** How the API server words a refusal by a webhook or a policy. */
const ADMISSION_REFUSAL =
  /^admission webhook "[^"]*" denied the request|(?<=: )\w+AdmissionPolicy '[^']*'.* denied request/;

/** Whether admission refused the request. A webhook picks its own status code, so that tells nothing. */
export function isAdmissionRefusal({ code, message }: Status): boolean {
  return code !== 429 && ADMISSION_REFUSAL.test(message);
}

/** The `Status` of an HTTP response. Its status line and `Retry-After` header override its body. */
export function statusOfResponse({ status, text, retryAfter, contentType }: Response): Status {
  let body: unknown;
  try {
    body = JSON.parse(text);
  } catch { /* Not every failure comes from the API server. */ }
  const parsed = statusOf(body);
  const isGatewayPage = contentType?.startsWith("text/html");
  return { ...parsed, isGatewayPage, code: status, retryAfterMs: parseRetryAfter(retryAfter) ?? parsed.retryAfterMs };
}

/** Reads a `Status` from parsed JSON, with defaults for whatever is missing. */
export function statusOf(body: unknown): Status {
  const { code, message, details } = isObject(body) ? body : {} as Record<string, unknown>;
  const { kind, retryAfterSeconds } = isObject(details) ? details : {} as Record<string, unknown>;
  return {
    code: typeof code === "number" ? code : 500,
    message: typeof message === "string" ? message : "",
    kind: typeof kind === "string" ? kind : undefined,
    retryAfterMs: parseRetryAfter(String(retryAfterSeconds)),
  };
}

/** The store's error for a `Status`. */
export function errorOf(status: Status, namespace: string): StoreError {
  if (isAdmissionRefusal(status)) return refusedByAdmission(status);
  const { code, message, kind, retryAfterMs } = status;
  const detail = message ? `HTTP ${code} ${quote(message)}` : describeStatus(code);
  const isServerError = (pattern: RegExp) => code >= 500 && pattern.test(message);

  if (status.isGatewayPage && [401, 403, 404].includes(code)) return statusError(code, detail);
  if (code === 401) {
    return new DeniedError(`The API server refused the kubeconfig's credentials; renew them (${detail})`);
  }
  if ((code === 403 || code === 405) && /custom resource definition is terminating/.test(message)) {
    return new InvalidError("The CRD resources.ucp.dev is being deleted, and every entry with it");
  }
  if (code === 400 && /strict decoding error/.test(message)) return prunedBySchema(detail);
  if (code === 403) return forbidden(message, detail, namespace);
  if (code === 404) return kind === "namespaces" ? missingNamespace(namespace) : missingCrd();
  if (code === 410) {
    const cause = /too old resource version/.test(message) ? ", which a restart or a change to the CRD clears" : "";
    return new CompactedError(`The revision has left the API server's history${cause}; list again (${detail})`);
  }
  if ((code === 413 && message) || isServerError(/request is too large|larger than max/)) {
    return new TooLargeError(`The object is larger than the API server or its etcd takes (${detail})`);
  }
  if (isServerError(/database space exceeded/)) {
    return new NoSpaceError(
      `The cluster's etcd is full; compact and defragment it, then disarm its alarm (${detail})`,
    );
  }
  if (isServerError(/too large resource version|future revision/i)) {
    return new NotReachedError(detail, { transient: true });
  }
  if (code === 429) return new ThrottledError(detail, retryAfterMs);
  if (isServerError(/failed calling webhook/)) return new TurnedAwayError(detail, retryAfterMs);
  if (isServerError(/etcdserver/)) return new EndpointError(detail, { transient: true, retryAfterMs });
  if (code < 400) return new ResponseError(`The API server gave an unexpected reply (${detail})`);
  if (code < 500 && code !== 408 && message) return new InvalidError(`The API server refused the request (${detail})`);
  return statusError(code, detail, { retryAfterMs });
}

function refusedByAdmission({ code, message }: Status): StoreError {
  const reason = quote(message.slice(message.search(ADMISSION_REFUSAL)));
  const text = `The cluster's admission control refused the write (HTTP ${code} ${reason})`;
  return code === 400 || code === 422 ? new InvalidError(text) : new AdmissionError(text);
}

function forbidden(message: string, detail: string, namespace: string): StoreError {
  if (/not yet ready to handle request/.test(message)) return new TurnedAwayError(detail);
  if (/exceeded quota/.test(message)) return new NoSpaceError(`Raise the namespace's ResourceQuota (${detail})`);
  if (/being terminated/.test(message)) {
    return new InvalidError(`The namespace ${quote(namespace)} is being deleted; use another`);
  }
  // The server takes a request for objects as one for a mere path only if something comes before `/apis`.
  if (/ cannot \w+ path "[^"]+\/apis\/[^/]+\/[^/]+\/namespaces\//.test(message)) {
    return new InvalidError(`The API server is not under the path in its URL; correct the server setting (${detail})`);
  }
  if (/" cannot impersonate/.test(message)) {
    return new DeniedError(
      `Kubernetes refused the impersonation. Remove "as" from the kubeconfig's user, or give that user the right to ` +
        `impersonate (${detail})`,
    );
  }
  return new DeniedError(
    `Kubernetes denied the call. Check that the namespace exists, and bind this user to the Role that ` +
      `role(${quote(namespace)}) from "@ratchet/store/kubernetes" gives (${detail})`,
  );
}

/** The error for a namespace that does not exist. */
export function missingNamespace(namespace: string): InvalidError {
  return new InvalidError(
    `The namespace ${quote(namespace)} does not exist; run: kubectl create namespace ${namespace}`,
  );
}

function missingCrd(): InvalidError {
  return new InvalidError(
    "The cluster does not serve the CRD resources.ucp.dev: it is missing, or lacks the namespaced version v1alpha1. " +
      `Call installCrd() from "@ratchet/store/kubernetes", which installs it or says what is wrong with it. ` +
      "If the server's URL has a path, check that too",
  );
}

/** The error for a CRD that has been changed so that the server drops fields, in a write or in what it has stored. */
export function prunedBySchema(detail: string): InvalidError {
  return new InvalidError(
    `The schema of the CRD resources.ucp.dev drops part of an entry; restore the one in CRD from ` +
      `"@ratchet/store/kubernetes" (${detail})`,
  );
}

/** The error for a reply of the wrong shape. `what` says what was expected. */
export function malformed(what: string): ResponseError {
  return new ResponseError(`The API server's reply is not ${what}`);
}

/** The error for a reply that ended before its JSON did. It is as good as lost. */
export function brokeOff(status: number): EndpointError {
  return new EndpointError(`its reply (${describeStatus(status)}) ended in the middle of its JSON`);
}
