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
import type { Response } from "./connection/transport.ts";

/** The server's account of a failure. A reply that is not one, such as a gateway's, has only a code. */
export interface Status {
  readonly code: number;
  readonly message: string;
  /** The type of the object that it is about, such as `resources` or `namespaces`. */
  readonly kind?: string;
  readonly retryAfterMs?: number;
}

/** The server has not reached the revision that was asked for. */
export class NotReachedError extends EndpointError {}

export function statusOfResponse({ status, text, retryAfter }: Response): Status {
  let body: unknown;
  try {
    body = JSON.parse(text);
  } catch { /* Not every failure comes from the API server. */ }
  const parsed = statusOf(body);
  return { ...parsed, code: status, retryAfterMs: delayOf(retryAfter) ?? parsed.retryAfterMs };
}

export function statusOf(body: unknown): Status {
  const { code, message, details } = isObject(body) ? body : {} as Record<string, unknown>;
  const { kind, retryAfterSeconds } = isObject(details) ? details : {} as Record<string, unknown>;
  return {
    code: typeof code === "number" ? code : 500,
    message: typeof message === "string" ? message : "",
    kind: typeof kind === "string" ? kind : undefined,
    retryAfterMs: delayOf(String(retryAfterSeconds)),
  };
}

/** `Retry-After` is either seconds or a date. */
function delayOf(retryAfter = ""): number | undefined {
  const ms = /^[0-9]+$/.test(retryAfter) ? Number(retryAfter) * 1000 : Date.parse(retryAfter) - Date.now();
  return Number.isNaN(ms) ? undefined : Math.max(0, ms);
}

export function errorOf({ code, message, kind, retryAfterMs }: Status, namespace: string): StoreError {
  const said = `HTTP ${code}${message && ` ${quote(message)}`}`;
  const says = (pattern: RegExp) => code >= 500 && pattern.test(message);

  if (code === 401) return new DeniedError(`The API server refused the kubeconfig's credentials; renew them (${said})`);
  if (code === 403) return forbidden(message, said, namespace);
  if (code === 404) return kind === "namespaces" ? missingNamespace(namespace) : missingCrd();
  if (code === 410) return new CompactedError(`The revision has left the API server's history; list again (${said})`);
  if (code === 413 || says(/request is too large|larger than max/)) {
    return new TooLargeError(`The object is larger than the API server or its etcd takes (${said})`);
  }
  if (says(/database space exceeded/)) {
    return new NoSpaceError(`The cluster's etcd is full; compact and defragment it, then disarm its alarm (${said})`);
  }
  if (says(/too large resource version|future revision/i)) return new NotReachedError(said, { transient: true });
  if (code === 429 || says(/failed calling webhook/)) {
    return new EndpointError(said, { notApplied: true, transient: true, retryAfterMs });
  }
  if (code >= 500 || code === 408) {
    return new EndpointError(said, { transient: code === 503 || code === 504 || says(/etcdserver/), retryAfterMs });
  }
  if (code >= 400) return new InvalidError(`The API server refused the request (${said})`);
  return new ResponseError(`The API server gave an unexpected reply (${said})`);
}

function forbidden(message: string, said: string, namespace: string): StoreError {
  if (/exceeded quota/.test(message)) return new NoSpaceError(`Raise the namespace's ResourceQuota (${said})`);
  if (/being terminated/.test(message)) {
    return new InvalidError(`The namespace ${quote(namespace)} is being deleted; use another`);
  }
  return new DeniedError(
    `Kubernetes denied the call. Check that the namespace exists, and bind this user to the Role that ` +
      `role(${quote(namespace)}) from "@ratchet/store/kubernetes" gives (${said})`,
  );
}

export function missingNamespace(namespace: string): InvalidError {
  return new InvalidError(
    `The namespace ${quote(namespace)} does not exist; run: kubectl create namespace ${namespace}`,
  );
}

function missingCrd(): InvalidError {
  return new InvalidError(
    `The cluster does not serve the CRD resources.ucp.dev; call installCrd() from "@ratchet/store/kubernetes"`,
  );
}

export function malformed(what: string): ResponseError {
  return new ResponseError(`The API server's reply is not ${what}`);
}
