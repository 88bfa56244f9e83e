// The Kubernetes API, as the HTTP middlebox needs to know it.
import { Buffer } from "node:buffer";
import { GATEWAY_REFUSALS, type HttpApi, type HttpRefusal } from "./http.ts";
import type { Headers, HttpReply } from "./http_upstream.ts";

const FORBIDDEN = 'resources.ucp.dev is forbidden: User "system:anonymous" cannot update resource "resources"';
const NO_WEBHOOK = 'Internal error occurred: failed calling webhook "policy.example.com": connection refused';

const REFUSALS: readonly HttpRefusal[] = [
  ...GATEWAY_REFUSALS,
  status(401, "Unauthorized", "Unauthorized", "denied"),
  status(403, "Forbidden", FORBIDDEN, "denied"),
  status(429, "TooManyRequests", "Too many requests, please try again later."),
  status(500, "InternalError", "etcdserver: leader changed"),
  status(500, "InternalError", NO_WEBHOOK),
  status(503, "ServiceUnavailable", "the server is currently unable to handle the request"),
  status(504, "Timeout", "Timeout: request did not complete within the allotted timeout"),
];

function status(code: number, reason: string, message: string, excuses?: HttpRefusal["excuses"]): HttpRefusal {
  const headers = { "content-type": "application/json", ...code === 429 && { "retry-after": "1" } };
  const body = JSON.stringify({ kind: "Status", apiVersion: "v1", status: "Failure", message, reason, code });
  return {
    name: `${code} ${message.slice(0, 40)}`,
    excuses,
    reply: { status: code, headers, body: Buffer.from(body) },
  };
}

/** What the servers have said to the copies of one create. */
interface Create {
  /** Whether a copy has made the object, or found it there. */
  hasMetObject: boolean;
  /** Whether a copy made the object after that, which it can do only if the object had been deleted. */
  hasRecreated: boolean;
  revisions: number[];
}

/** It also sees each create that meets the one limit of "exactly once": a copy arrives again after a deletion. */
export class KubernetesApi implements HttpApi {
  readonly refusals = REFUSALS;
  /** By body, which holds a random ETag. */
  readonly #creates = new Map<string, Create>();

  isStream(headers: Headers): boolean {
    return headers[":path"]!.includes("watch=true");
  }

  isWrite(headers: Headers): boolean {
    return headers[":method"] !== "GET";
  }

  async onCopy(headers: Headers, body: Buffer, replying: Promise<HttpReply | undefined>): Promise<void> {
    if (headers[":method"] !== "POST" || headers[":path"]!.includes("dryRun")) return;
    const text = body.toString();
    const create = this.#creates.get(text) ?? { hasMetObject: false, hasRecreated: false, revisions: [] };
    this.#creates.set(text, create);
    const comesAgain = create.hasMetObject;
    const reply = await replying;
    if (reply?.status === 201 || reply?.status === 409) create.hasMetObject = true;
    if (reply?.status !== 201) return;
    create.revisions.push(Number(JSON.parse(reply.body.toString()).metadata.resourceVersion));
    if (comesAgain || create.revisions.length > 1) create.hasRecreated = true;
  }

  /** Hands over the revisions that such creates have made since the last call. */
  takeRecreations(): number[] {
    const creates = [...this.#creates.values()];
    this.#creates.clear();
    return creates.flatMap(({ hasRecreated, revisions }) => hasRecreated ? revisions : []);
  }
}
