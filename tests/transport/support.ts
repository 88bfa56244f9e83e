import { once } from "node:events";
import {
  createServer,
  type IncomingHttpHeaders,
  type ServerHttp2Session,
  type ServerHttp2Stream,
  type Settings,
} from "node:http2";
import type { AddressInfo } from "node:net";
import type { EndpointError } from "../../mod.ts";
import { Dialer } from "../../src/transport/dialer.ts";
import { HTTP2_DEFAULTS, Http2Connection, type Http2Options } from "../../src/transport/http2_connection.ts";

/** A plaintext HTTP/2 server. Unless it is given `onStream`, it holds each request for the test to answer. */
export async function startServer(
  onStream?: (stream: ServerHttp2Stream, headers: IncomingHttpHeaders) => void,
  settings?: Settings,
) {
  const sessions: ServerHttp2Session[] = [], streams: ServerHttp2Stream[] = [];
  let pings = 0;
  const server = createServer({ settings });
  server.on("session", (session) => sessions.push(session.on("error", () => {}).on("ping", () => pings++)));
  server.on("stream", (stream: ServerHttp2Stream, headers) => {
    streams.push(stream.on("error", () => {}).resume());
    onStream?.(stream, headers);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return {
    endpoint: `127.0.0.1:${(server.address() as AddressInfo).port}`,
    sessions,
    streams,
    pings: () => pings,
    async [Symbol.asyncDispose]() {
      for (const session of sessions) session.destroy();
      await new Promise((closed) => server.close(closed));
    },
  };
}

export function answer(stream: ServerHttp2Stream, body = "ok") {
  stream.respond({ ":status": 200 });
  stream.end(body);
}

/** A dialer of plaintext HTTP/2 connections. */
export function dialerOf(endpoint: string, options: Partial<Http2Options> = {}) {
  const url = new URL(`http://${endpoint}`), dialer = new Dialer(url, () => ({}));
  return Object.assign(dialer, {
    open: () =>
      dialer.dial(["h2"], (socket) => Http2Connection.open(socket, url.origin, { ...HTTP2_DEFAULTS, ...options })),
    [Symbol.dispose]: () => dialer.close(),
  });
}

/** A receiver, and the body or the error that it ends with. */
export function collect() {
  const { promise: outcome, resolve } = Promise.withResolvers<{ body?: string; error?: EndpointError }>();
  let body = "";
  const end = (error?: Error) => resolve(error ? { error: error as EndpointError } : { body });
  return { outcome, head() {}, data: (chunk: Uint8Array) => void (body += chunk), end };
}

export function get(connection: Http2Connection) {
  const receiver = collect();
  connection.send({ ":path": "/" }, undefined, receiver);
  return receiver.outcome;
}
