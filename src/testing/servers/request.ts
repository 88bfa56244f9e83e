import { request as httpRequest } from "node:http";
import { request as httpsRequest } from "node:https";

/** A server's answer to one HTTP request. */
export interface ServerReply<Body = unknown> {
  /** The HTTP status code. */
  status: number;
  /** The body: parsed if it is JSON, and otherwise text. */
  body: Body;
}

/** How to make one request. */
export interface RequestOptions {
  tls?: { ca: string; cert?: string; key?: string };
  body?: unknown;
  timeoutMs?: number;
}

/** Makes one request on a connection of its own, so that nothing stays open. */
export function request<Body>(method: string, url: string, options: RequestOptions = {}): Promise<ServerReply<Body>> {
  const { tls, body, timeoutMs = 30_000 } = options;
  const headers = { "content-type": method === "PATCH" ? "application/merge-patch+json" : "application/json" };
  const send = tls ? httpsRequest : httpRequest;
  let timer: ReturnType<typeof setTimeout>;
  return new Promise<ServerReply<Body>>((resolve, reject) => {
    const call = send(url, { method, headers, agent: false, ca: tls?.ca, cert: tls?.cert, key: tls?.key }, (reply) => {
      let text = "";
      reply.setEncoding("utf8").on("data", (chunk) => text += chunk).on("error", reject);
      reply.on("end", () => resolve({ status: reply.statusCode!, body: parse(text) as Body }));
    });
    timer = setTimeout(() => call.destroy(new Error(`${method} ${url} timed out`)), timeoutMs);
    const payload = body === undefined ? undefined : JSON.stringify(body);
    // Without a length, Node sends a DELETE's body unframed.
    if (payload) call.setHeader("content-length", new TextEncoder().encode(payload).length);
    call.on("error", reject).end(payload);
  }).finally(() => clearTimeout(timer));
}

/** The body of a successful reply. Any other reply is an error that starts with `action`. */
export function bodyOf<Body>({ status, body }: ServerReply<Body>, action: string): Body {
  if (status >= 300) throw new Error(`${action} failed with status ${status}: ${JSON.stringify(body)}`);
  return body;
}

function parse(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return text;
  }
}
