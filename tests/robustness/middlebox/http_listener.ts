// Takes requests over HTTP/2 or HTTP/1.1, and gives both one shape.
import type { Buffer } from "node:buffer";
import { once } from "node:events";
import type { IncomingMessage, ServerResponse } from "node:http";
import * as http2 from "node:http2";
import * as https from "node:https";
import type { AddressInfo, Socket } from "node:net";
import type { Readable } from "node:stream";
import { deferCloseOnGoaway } from "../../../ordering/goaway.ts";
import type { Listener } from "../../../src/testing/servers/ports.ts";
import { endToEnd, type Headers } from "./http_upstream.ts";

const { NGHTTP2_INTERNAL_ERROR, NGHTTP2_NO_ERROR, NGHTTP2_REFUSED_STREAM } = http2.constants;
/** How long a connection lasts after its GOAWAY. */
const DRAIN_MS = 300;

export type HttpVersion = "HTTP/1.1" | "HTTP/2";

/** The ways to end a request without a status. HTTP/1.1 can only cut the connection. */
export type Break = "RST_STREAM" | "REFUSED_STREAM" | "GOAWAY" | "connection reset";

export interface Response {
  write(bytes: Buffer): void;
  end(trailers?: Headers): void;
}

export interface Incoming {
  /** With `:method` and `:path`. */
  headers: Headers;
  body: Readable;
  /** Without `hasBody`, the head is the whole response, as gRPC needs it to be for an error. */
  respond(status: number, headers: Headers, hasBody: boolean): Response;
  break(how: Break): void;
  onClose(listener: () => void): void;
}

const NOWHERE: Response = { write() {}, end() {} };

/** Without `tls` it speaks HTTP/2 in plain text. */
export async function listenForHttp(
  version: HttpVersion,
  tls: { cert: string; key: string } | undefined,
  onRequest: (incoming: Incoming) => void,
): Promise<Listener> {
  const credentials = { cert: tls?.cert, key: tls?.key };
  const server = version === "HTTP/1.1"
    ? https.createServer(credentials, (request, response) => onRequest(fromHttp1(request, response)))
    : (tls ? http2.createSecureServer(credentials) : http2.createServer());
  const connections = new Set<Socket | http2.ServerHttp2Session>();
  const keep = (connection: Socket | http2.ServerHttp2Session) => {
    connections.add(connection);
    connection.on("error", () => {});
    connection.on("close", () => connections.delete(connection));
  };
  server.on("connection", (socket: Socket) => socket.setNoDelay(true));
  server.on(version === "HTTP/2" ? "session" : "secureConnection", keep);
  server.on("session", deferCloseOnGoaway);
  server.on("stream", (stream, headers) => onRequest(fromHttp2(stream, headers)));
  await once(server.listen(0, "127.0.0.1"), "listening");
  return {
    endpoint: `127.0.0.1:${(server.address() as AddressInfo).port}`,
    close() {
      for (const connection of connections) connection.destroy();
      server.close();
      return Promise.resolve();
    },
  };
}

function fromHttp1(request: IncomingMessage, response: ServerResponse): Incoming {
  const { socket } = request;
  request.on("error", () => {});
  response.on("error", () => {});
  return {
    headers: { ...endToEnd(request.headers), ":method": request.method, ":path": request.url },
    body: request,
    respond(status, headers) {
      if (socket.destroyed) return NOWHERE;
      response.writeHead(status, headers).flushHeaders();
      return { write: (bytes) => void response.write(bytes), end: () => void response.end() };
    },
    break: () => void socket.destroy(),
    onClose: (listener) => socket.destroyed ? listener() : void response.on("close", listener),
  };
}

function fromHttp2(stream: http2.ServerHttp2Stream, headers: Headers): Incoming {
  const isGone = () => stream.closed || stream.destroyed;
  stream.on("error", () => {});
  return {
    headers: { ...endToEnd(headers), ":method": headers[":method"], ":path": headers[":path"] },
    body: stream,
    respond(status, fields, hasBody) {
      if (isGone()) return NOWHERE;
      stream.respond({ ...fields, ":status": status }, hasBody ? { waitForTrailers: true } : { endStream: true });
      if (!hasBody) return NOWHERE;
      return {
        write: (bytes) => void (isGone() || stream.write(bytes)),
        end(trailers = {}) {
          if (isGone()) return;
          stream.once("wantTrailers", () => isGone() || stream.sendTrailers(trailers)).end();
        },
      };
    },
    // Deno can crash if a session is destroyed from within one of its own events.
    break: (how) => void setTimeout(() => isGone() || breakStream(stream, how)),
    onClose: (listener) => isGone() ? listener() : void stream.on("close", listener),
  };
}

function breakStream(stream: http2.ServerHttp2Stream, how: Break): void {
  const { session } = stream;
  if (!session) return;
  if (how === "RST_STREAM") return void stream.destroy(new Error("reset"));
  if (how === "REFUSED_STREAM") return stream.close(NGHTTP2_REFUSED_STREAM);
  if (how === "connection reset") return session.destroy(undefined, NGHTTP2_INTERNAL_ERROR);
  // This says that neither this request nor any later one was processed.
  session.goaway(NGHTTP2_NO_ERROR, Math.max(0, stream.id! - 2));
  setTimeout(() => session.destroy(), DRAIN_MS);
}
