import { type ClientHttp2Session, connect, type OutgoingHttpHeaders } from "node:http2";
import type { Socket } from "node:net";
import { nextTick } from "node:process";
import { deferCloseOnGoaway } from "../../ordering/goaway.ts";
import { nextTurn } from "../../ordering/next_turn.ts";
import { STALL_MS } from "../../ordering/waits.ts";
import { EndpointError } from "../errors.ts";
import { formatHostPort, hostPortOf } from "./addresses.ts";
import { Congestion } from "./congestion.ts";
import {
  cancelledError,
  connectionError,
  IDLE_MS,
  PING_AFTER_MS,
  PING_TIMEOUT_MS,
  pingTimeoutError,
  type Receiver,
} from "./http.ts";
import { Http2Stream, type StreamOwner } from "./http2_stream.ts";
import { Traffic } from "./traffic.ts";
import { upload } from "./upload.ts";

const TICK_MS = 500;
const MOST_STREAMS = 250;
/** The most that a ping's time limit grows for the requests ahead of it. */
const LONGEST_BACKLOG_MS = 30_000;
/** The connection's window holds this many streams' windows, so that a paused stream leaves room for the others. */
const WINDOWS_PER_CONNECTION = 4;
const LARGEST_WINDOW = 2 ** 31 - 1;

/** The body of a request that goes on being written, through {@linkcode Http2Stream.write}. */
export const OPEN_BODY: unique symbol = Symbol("open body");

export interface Http2Options {
  /** How long the server may be silent, while requests wait, before it is pinged. */
  readonly pingAfterMs: number;
  /** How long to wait before another ping, if the server has sent nothing but its answer to the last. */
  readonly pingAgainMs: number;
  readonly pingTimeoutMs: number;
  /** How long an unused connection is kept. */
  readonly idleMs: number;
  /** The flow-control window of each stream. */
  readonly windowBytes: number;
  readonly maxSessionMegabytes: number;
  /** How many requests it carries before it retires. */
  readonly mostRequests: number;
}

export const HTTP2_DEFAULTS: Http2Options = {
  pingAfterMs: PING_AFTER_MS,
  pingAgainMs: 2000,
  pingTimeoutMs: PING_TIMEOUT_MS,
  idleMs: IDLE_MS,
  windowBytes: 4 * 1024 * 1024,
  maxSessionMegabytes: 512,
  mostRequests: 2 ** 29, // Half of the stream ids that a client has.
};

/** One HTTP/2 connection. It pings a server that has gone silent, and does not keep an idle process alive. */
export class Http2Connection implements StreamOwner {
  /** Grows whenever the server sends part of a reply. */
  received = 0;
  /** How many streams the server takes at once. */
  maxStreams = 0;
  /** Called once, when the connection stops taking new requests. */
  onRetire: ((reason: Error) => void) | undefined;
  readonly traffic = new Traffic();
  readonly #congestion = new Congestion(this.traffic, (onAnswer) => this.#session.ping(onAnswer));
  readonly #session: ClientHttp2Session;
  readonly #socket: Socket;
  readonly #options: Http2Options;
  /** The runtime's own leaves out the brackets of an IPv6 address. */
  readonly #authority: string;
  readonly #streams = new Set<Http2Stream>();
  readonly #ticker = setInterval(() => this.#tick(), TICK_MS);
  #retired = false;
  #requests = 0;
  #tickedAt = performance.now();
  #resumedAt = 0;
  // These count ticks, not the clock, so that a stall of this process is not blamed on the server.
  #idleMs = 0;
  #untilPingMs: number;
  /** How much longer the ping that is out may take. */
  #pingLeftMs: number | undefined;
  #movedAt = 0;

  /** Starts HTTP/2 on a socket, and resolves once the server has sent its settings. */
  static open(socket: Socket, origin: string, options: Http2Options = HTTP2_DEFAULTS): Promise<Http2Connection> {
    const connection = new Http2Connection(socket, origin, options);
    return new Promise((resolve, reject) => {
      connection.onRetire = reject;
      connection.#session.once("remoteSettings", () => resolve(connection));
    });
  }

  private constructor(socket: Socket, origin: string, options: Http2Options) {
    const { windowBytes, maxSessionMegabytes: maxSessionMemory } = options;
    this.#socket = socket;
    this.#options = options;
    this.#authority = formatHostPort(hostPortOf(new URL(origin)));
    this.#untilPingMs = options.pingAfterMs;
    // Deno answers a ping as it reads it, before the reply that came with it. Held for this turn, that answer can share a
    // packet with the next request. etcd pings after nearly every request, to estimate the bandwidth.
    socket.prependListener("data", () => {
      if (socket.writableCorked) return;
      socket.cork();
      nextTurn().then(() => socket.uncork());
    });
    const settings = { initialWindowSize: Math.min(windowBytes, LARGEST_WINDOW), enablePush: false };
    const session = this.#session = connect(origin, { createConnection: () => socket, settings, maxSessionMemory });
    session.once("connect", () => {
      if (!session.destroyed) {
        session.setLocalWindowSize(Math.min(windowBytes * WINDOWS_PER_CONNECTION, LARGEST_WINDOW));
      }
    });
    session.on("remoteSettings", ({ maxConcurrentStreams = MOST_STREAMS }) => {
      this.maxStreams = Math.max(1, Math.min(maxConcurrentStreams, MOST_STREAMS));
    });
    deferCloseOnGoaway(session);
    session.on("goaway", () => this.#retireSoon(new EndpointError("the server is going away")));
    session.on("error", (error) => this.destroy(connectionError(error)));
    // On Node, a session says nothing of a TLS alert that follows the handshake, as one for a client certificate does.
    socket.on("error", (error) => this.destroy(connectionError(error)));
    session.on("close", () => this.destroy(new EndpointError("the connection closed")));
    (this.#ticker as { unref?(): void }).unref?.();
  }

  /** Whether it takes new requests. */
  get isOpen(): boolean {
    return !this.#retired && !this.#session.closed && !this.#session.destroyed;
  }

  /** Whether a new request would start at once. Past the server's limit, it would wait for another to end. */
  get hasRoom(): boolean {
    return this.isOpen && this.#streams.size < this.maxStreams;
  }

  get isBroken(): boolean {
    return this.#socket.destroyed;
  }

  /** Since when this process has been free to send and to listen. Earlier silence says nothing of the server. */
  get listeningSince(): number {
    const now = performance.now();
    return now - this.#tickedAt > TICK_MS + STALL_MS ? now : this.#resumedAt;
  }

  /** Starts a request. If this throws, nothing has left. */
  send(
    headers: OutgoingHttpHeaders,
    body: Uint8Array | typeof OPEN_BODY | undefined,
    receiver: Receiver,
    isEndless: boolean = body === OPEN_BODY,
  ): Http2Stream {
    if (this.#retired) throw replacedError();
    let request;
    try {
      request = this.#session.request({ ":authority": this.#authority, ...headers }, { endStream: body === undefined });
    } catch (cause) {
      const error = connectionError(cause);
      this.retire(error);
      throw error;
    }
    const bytes = body === OPEN_BODY ? undefined : body;
    const transfer = isEndless ? undefined : this.traffic.begin(bytes?.length ?? 0);
    const stream = new Http2Stream(request, receiver, this, transfer);
    this.#streams.add(stream);
    if (this.#streams.size === 1) this.#session.ref();
    if (bytes) upload(request, bytes, transfer);
    this.#corkForThisTurn();
    this.#requests++;
    if (this.#requests === this.#options.mostRequests) this.#retireSoon(replacedError());
    return stream;
  }

  /** Takes no new requests, and closes once those under way have ended. */
  retire(reason: Error = cancelledError()): void {
    this.#retired = true;
    this.#notify(reason);
    this.#closeWhenIdle();
  }

  /** Closes at once, and fails the requests under way. */
  destroy(error: Error = cancelledError()): void {
    this.#retired = true;
    clearInterval(this.#ticker);
    this.#session.destroy();
    this.#socket.destroy();
    for (const stream of this.#streams) stream.finish(error);
    this.#notify(error);
  }

  onReceive(): void {
    this.received++;
    this.#untilPingMs = this.#options.pingAfterMs;
    this.#pingLeftMs = undefined;
  }

  onFinish(stream: Http2Stream): void {
    this.#streams.delete(stream);
    if (this.#streams.size > 0 || this.#session.destroyed) return;
    this.#idleMs = 0;
    this.#session.unref();
    if (this.#retired) this.#closeWhenIdle();
  }

  /** Deno writes each frame by itself, a tick or two from now. Corked, they take one system call and one packet. */
  #corkForThisTurn(): void {
    if (!this.#socket.writableCorked) this.#socket.cork();
    nextTick(() => nextTick(() => this.#socket.uncork()));
  }

  /** For when the runtime or a caller is in the middle of using the connection; see `#closeWhenIdle`. */
  #retireSoon(reason: Error): void {
    this.#retired = true;
    setTimeout(() => this.retire(reason));
  }

  #notify(reason: Error): void {
    const listener = this.onRetire;
    this.onRetire = undefined;
    listener?.(reason);
  }

  /** Waits for a later turn, since Deno can crash if a session is destroyed from within one of its own events. */
  #closeWhenIdle(): void {
    if (this.#streams.size === 0 && !this.#session.destroyed) setTimeout(() => this.destroy());
  }

  #tick(): void {
    this.#resumedAt = this.listeningSince;
    this.#tickedAt = performance.now();
    // This also counts what arrives for streams that have been cancelled.
    if (!this.#session.destroyed && this.#congestion.check(this.#socket.bytesRead)) this.onReceive();
    if (this.#pingLeftMs !== undefined) return this.#awaitPing(this.#pingLeftMs);
    if (this.#streams.size === 0) {
      this.#idleMs += TICK_MS;
      if (this.#idleMs >= this.#options.idleMs) this.destroy();
      return;
    }
    this.#untilPingMs -= TICK_MS;
    if (this.#untilPingMs <= 0 && !this.#session.destroyed) this.#ping();
  }

  /** The ping waits on the link behind the requests that have left. */
  #ping(): void {
    this.#pingLeftMs = this.#options.pingTimeoutMs + Math.min(this.traffic.backlogMs, LONGEST_BACKLOG_MS);
    this.#untilPingMs = this.#options.pingAgainMs;
    this.#movedAt = this.traffic.movedAt;
    this.#session.ping((error) => {
      if (!error) this.#pingLeftMs = undefined;
    });
  }

  /** A link that takes more of an upload is alive, so that time does not count. */
  #awaitPing(leftMs: number): void {
    const hasMoved = this.traffic.movedAt !== this.#movedAt;
    this.#movedAt = this.traffic.movedAt;
    if (hasMoved) return;
    this.#pingLeftMs = leftMs - TICK_MS;
    if (this.#pingLeftMs <= 0) this.destroy(pingTimeoutError(this.#options.pingTimeoutMs));
  }
}

/** The error for a request that came too late for its connection, and has not left. */
export function replacedError(): EndpointError {
  return new EndpointError("the connection has been replaced", { transient: true });
}
