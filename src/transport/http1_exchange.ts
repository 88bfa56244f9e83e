import { Buffer } from "node:buffer";
import { type Agent, type ClientRequest, request as httpRequest } from "node:http";
import type { Socket } from "node:net";
import { connectionError, type Receiver, type Request, type RequestHeaders } from "./http.ts";
import type { Traffic, Transfer } from "./traffic.ts";
import { upload } from "./upload.ts";

/** The sockets that have carried a request. */
const used = new WeakSet<Socket>();

/** One request on one HTTP/1.1 connection. However it ends, its receiver hears of that once. */
export class Http1Exchange {
  /** Whether its connection was opened for an earlier request, and so may have died since. */
  isOnKeptConnection = false;
  hasReply = false;
  readonly #outgoing: ClientRequest;
  #receiver: Receiver | undefined;
  #transfer: Transfer | undefined;
  #sentAt = Infinity;

  /** A request that is no part of the link's `traffic`, such as a stream, is given none. */
  constructor(
    agent: Agent,
    request: Omit<Request, "signal">,
    headers: RequestHeaders,
    receiver: Receiver,
    traffic?: Traffic,
  ) {
    const { method, path } = request;
    const body = Buffer.from(request.body ?? "");
    const length = body.length > 0 ? { "content-length": body.length } : {};
    const outgoing = httpRequest({ agent, method, path, headers: { ...headers, ...length } });
    this.#outgoing = outgoing;
    this.#receiver = receiver;
    // Deno sends a request again if a reused socket breaks under it, even a write that the server has applied.
    Object.defineProperty(outgoing, "reusedSocket", { get: () => false, set() {} });
    outgoing.on("error", (error) => this.finish(connectionError(error)));
    outgoing.once("socket", (socket) => {
      if (!this.#receiver) return;
      this.isOnKeptConnection = used.has(socket);
      used.add(socket);
      this.#sentAt = performance.now();
      this.#transfer = traffic?.begin(body.length);
      request.onSend?.(this.#transfer);
      if (body.length === 0) outgoing.end();
      else upload(outgoing, body, this.#transfer);
    });
    outgoing.on("response", (reply) => {
      this.hasReply = true;
      this.#transfer?.onDownload();
      this.#receiver?.head(reply.statusCode!, reply.headers);
      reply.on("data", (chunk) => {
        this.#transfer?.onDownload();
        this.#receiver?.data(chunk);
      });
      reply.on("error", (error) => this.finish(connectionError(error)));
      reply.on("end", () => this.finish());
    });
  }

  /** How long it has been silent for no reason that its size explains. */
  get silentMs(): number {
    const { movedAt = 0, quietUntil = 0 } = this.#transfer ?? {};
    return performance.now() - Math.max(this.#sentAt, movedAt, quietUntil);
  }

  finish(error?: Error): void {
    const receiver = this.#receiver;
    if (!receiver) return;
    this.#receiver = undefined;
    this.#transfer?.onEnd();
    // A server may refuse a request before it has all of it, and the rest must not go ahead of the next one.
    if (error || !this.#outgoing.writableEnded) this.#outgoing.destroy();
    receiver.end(error);
  }
}
