// The middlebox for HTTP. `grpc.ts` and `kubernetes.ts` say what differs between the two APIs.
import { Buffer } from "node:buffer";
import { constants } from "node:http2";
import type { Listener } from "../../../src/testing/servers/ports.ts";
import { type Break, type HttpVersion, type Incoming, listenForHttp, type Response } from "./http_listener.ts";
import { endToEnd, type Headers, type HttpReply, HttpUpstream } from "./http_upstream.ts";
import type { Caller, Middlebox, Refusal } from "./middlebox.ts";

export type HttpRefusal = Refusal & ({ reply: HttpReply } | { break: Break });

export interface HttpApi {
  refusals: readonly HttpRefusal[];
  /** Whether the reply has no end, as with a watch. */
  isStream(headers: Headers): boolean;
  isWrite(headers: Headers, body: Buffer): boolean;
  /** Hears of each copy as it leaves, and of its reply. */
  onCopy?(headers: Headers, body: Buffer, reply: Promise<HttpReply | undefined>): void;
}

export interface HttpOptions {
  api: HttpApi;
  version: HttpVersion;
  /** A request goes to the first, and a copy that moves on to one of the others. */
  servers: readonly string[];
  /** For both sides. */
  tls?: { ca: string; cert: string; key: string };
}

/** What any gateway may say, whatever stands behind it. */
export const GATEWAY_REFUSALS: readonly HttpRefusal[] = [
  { ...errorPage(401, "Authorization Required"), excuses: "denied" },
  { ...errorPage(403, "Forbidden"), excuses: "denied" },
  errorPage(408, "Request Time-out"),
  { ...errorPage(413, "Request Entity Too Large"), excuses: "too_large" },
  errorPage(429, "Too Many Requests"),
  errorPage(500, "Internal Server Error"),
  errorPage(502, "Bad Gateway"),
  errorPage(503, "Service Temporarily Unavailable"),
  errorPage(504, "Gateway Time-out"),
  ...(["REFUSED_STREAM", "GOAWAY", "connection reset"] as const).map((name) => ({ name, break: name })),
];

function errorPage(status: number, title: string): HttpRefusal {
  const body = Buffer.from(`<html><body><h1>${status} ${title}</h1></body></html>`);
  return { name: `HTTP ${status}`, reply: { status, headers: { "content-type": "text/html" }, body } };
}

export async function startHttpMiddlebox(middlebox: Middlebox, options: HttpOptions): Promise<Listener> {
  const { api, version, servers, tls } = options;
  const upstreams = servers.map((endpoint) => new HttpUpstream(endpoint, tls?.ca));
  const listener = await listenForHttp(version, tls, async (incoming) => {
    if (!api.isStream(incoming.headers)) return await relay(middlebox, api, upstreams, incoming);
    if (await middlebox.admit(callerOf(incoming, api))) passStream(incoming, upstreams[0]);
  });
  return {
    endpoint: listener.endpoint,
    async close() {
      await listener.close();
      for (const upstream of upstreams) upstream.close();
    },
  };
}

async function relay(middlebox: Middlebox, api: HttpApi, upstreams: HttpUpstream[], incoming: Incoming): Promise<void> {
  const { headers } = incoming;
  const body = await bodyOf(incoming);
  if (!body) return;
  let server = 0;
  await middlebox.relay<HttpReply, HttpRefusal>({
    ...callerOf(incoming, api),
    body,
    isWrite: api.isWrite(headers, body),
    send({ movesOn }) {
      if (movesOn) server = (server + 1) % upstreams.length;
      const reply = upstreams[server].send(headers, body);
      api.onCopy?.(headers, body, reply);
      return reply;
    },
    respond: (reply) => respond(incoming, reply),
  });
}

/** Gives nothing if the client left before it had sent it all. */
function bodyOf({ body, onClose }: Incoming): Promise<Buffer | undefined> {
  const chunks: Buffer[] = [];
  return new Promise((resolve) => {
    onClose(() => resolve(undefined));
    body.on("aborted", () => resolve(undefined));
    body.on("data", (chunk) => chunks.push(chunk)).on("end", () => resolve(Buffer.concat(chunks)));
  });
}

function respond(incoming: Incoming, { status, headers, body, trailers }: HttpReply) {
  const response = incoming.respond(status, headers, body.length > 0 || trailers !== undefined);
  return { write: response.write, end: () => response.end(trailers) };
}

function callerOf(incoming: Incoming, { refusals }: HttpApi): Caller<HttpRefusal> {
  return {
    refusals,
    refuse(refusal) {
      if ("break" in refusal) return incoming.break(refusal.break);
      const response = respond(incoming, refusal.reply);
      response.write(refusal.reply.body);
      response.end();
    },
    reset: () => incoming.break("RST_STREAM"),
  };
}

function passStream(incoming: Incoming, upstream: HttpUpstream): void {
  const stream = upstream.open(incoming.headers);
  const { session } = stream;
  let response: Response | undefined;
  let trailers: Headers | undefined;
  incoming.body.on("data", (chunk) => stream.writable && stream.write(chunk));
  incoming.onClose(() => stream.close(constants.NGHTTP2_CANCEL));
  stream.on("trailers", (fields) => trailers = endToEnd(fields));
  stream.on("response", (fields, flags) => {
    const hasBody = (flags & constants.NGHTTP2_FLAG_END_STREAM) === 0;
    response = incoming.respond(Number(fields[":status"]), endToEnd(fields), hasBody);
    stream.on("data", response.write);
    stream.on("end", () => stream.rstCode || session?.destroyed || stream.end());
  });
  stream.on("close", () => {
    if (response && !stream.rstCode && !session?.destroyed) response.end(trailers);
    else incoming.break("RST_STREAM");
  });
}
