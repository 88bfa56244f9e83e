import { Buffer } from "node:buffer";
import type { OutgoingHttpHeaders } from "node:http2";
import { says } from "../../../../ordering/etcd.ts";
import { nextTurn } from "../../../../ordering/next_turn.ts";
import { messageOf } from "../../../../ordering/quote.ts";
import { EndpointError, ResponseError } from "../../../errors.ts";
import type { Receiver } from "../../../transport/http.ts";
import { type Http2Connection, OPEN_BODY, replacedError } from "../../../transport/http2_connection.ts";
import type { Http2Stream } from "../../../transport/http2_stream.ts";
import type { Transfer } from "../../../transport/traffic.ts";
import type { SharedAttempt } from "../../coalescer.ts";
import { isLearnersRefusal, isUnimplemented, TOO_MANY_BYTES } from "../errors.ts";
import { FRAME_HEADER_BYTES, unframe } from "../wire/framing.ts";
import type { Method } from "../wire/methods.ts";
import { CallStatus, proxyRefusal, replyTooLarge, requestTooLarge } from "./grpc.ts";
import type { GrpcSettings } from "./grpc_options.ts";

/** A channel on which requests have waited this long, with none answered, is replaced. */
const STALLED_MS = 1000;
/** A younger channel is kept whatever its member says, or an election would bring a flood of new connections. */
const SHORTEST_LIFE_MS = 100;

export interface RequestOptions {
  /** A member without a leader then refuses at once, where it would otherwise hang or go silent. */
  readonly needsLeader?: boolean;
  /** Hears of the request's progress, and cancels it when the caller stops waiting. */
  readonly attempt?: SharedAttempt;
  /** A time limit, for a request that has no attempt to end it. */
  readonly timeoutMs?: number;
  /** The request changes data, so it leaves only on a channel that `takesWrites`. */
  readonly isWrite?: boolean;
  /** Called as the request leaves. */
  readonly onSend?: () => void;
}

/** For a request that several calls wait on, and so no one call's deadline can end. */
export const SHARED_REQUEST: RequestOptions = { needsLeader: true, timeoutMs: 5000 };

/**
 * gRPC calls on one HTTP/2 connection, and so to one server process. It retires when that server looks unwell, since
 * behind a balancer or a name the next connection may reach another.
 */
export class Channel {
  readonly connection: Http2Connection;
  readonly settings: GrpcSettings;
  /** When a call was last answered. */
  answeredAt = performance.now();
  /** A learner serves serializable ranges, but no transaction. */
  isLearner = false;
  /** Set once a `Preflight` has passed. */
  takesWrites = false;
  hasStalled = false;
  readonly #openedAt = performance.now();
  /** The calls under way, oldest first. */
  readonly #waiting = new Set<Transfer>();
  /** Those among them that have no attempt, so that no hedge can stand in for them on this channel. */
  readonly #shared = new Set<Transfer>();
  #waitingSince = 0;
  #isDelivering = false;
  #nextTurn: Promise<void> | undefined;

  constructor(connection: Http2Connection, settings: GrpcSettings) {
    this.connection = connection;
    this.settings = settings;
  }

  /** Whether it takes new calls. */
  get isUsable(): boolean {
    this.#retireIfStalled();
    return this.connection.isOpen;
  }

  /** Whether silence says nothing of the server just now, since a large request is on its way to it. */
  get isUploading(): boolean {
    const [oldest] = this.#waiting;
    return oldest !== undefined && oldest.quietUntil > performance.now();
  }

  /** Makes one call, once. */
  unary<Request, Response>(
    method: Method<Request, Response>,
    request: Request,
    token: string | undefined,
    { needsLeader = false, attempt, timeoutMs, isWrite, onSend }: RequestOptions,
  ): Promise<Response> {
    return new Promise((resolve, reject) => {
      const { maxSendBytes, maxReceiveBytes } = this.settings;
      if (attempt?.abandoned) throw new EndpointError("the request was withdrawn");
      if (!this.connection.isOpen || (isWrite && !this.takesWrites)) throw replacedError();
      const body = method.encode(request);
      if (body.length - FRAME_HEADER_BYTES > maxSendBytes) throw requestTooLarge(maxSendBytes);

      const reply = new UnaryReply(maxReceiveBytes, (broken) => {
        clearTimeout(timer);
        if (attempt?.onAbandon === cancel) attempt.onAbandon = undefined;
        const failure = broken ?? reply.error;
        const error = proxyRefusal(failure, body.length) ?? failure;
        // These refusals concern one method, so the connection is kept: a learner takes no transaction, and a gateway
        // may have no lease service.
        const isOnlyThisCall = (!needsLeader && isLearnersRefusal(error)) ||
          (this.takesWrites && isUnimplemented(error));
        this.#onEnd(isOnlyThisCall ? undefined : error, broken === undefined);
        this.#waiting.delete(transfer);
        this.#shared.delete(transfer);
        if (error) return reject(error);
        this.#deliver(() => {
          try {
            resolve(method.decode(reply.message));
          } catch (cause) {
            reject(new ResponseError(`etcd's reply cannot be decoded: ${messageOf(cause)}`, { cause }));
          }
        });
      });
      const stream = this.connection.send(this.#headers(method.path, token, needsLeader), body, reply);
      const transfer = stream.transfer!;
      reply.stream = stream;
      if (this.#waiting.size === 0) this.#waitingSince = transfer.movedAt;
      this.#waiting.add(transfer);
      if (timeoutMs !== undefined) this.#shared.add(transfer);
      const cancel = () => stream.cancel();
      if (attempt) {
        attempt.onAbandon = cancel;
        attempt.progress = transfer;
      }
      const timer = timeoutMs === undefined ? undefined : setTimeout(
        () => stream.finish(new EndpointError("timed out with no answer", { transient: true })),
        timeoutMs + this.connection.traffic.backlogMs,
      );
      onSend?.();
    });
  }

  /** Opens a stream in both directions, which ends if its member loses its leader. */
  stream(path: string, token: string | undefined, receiver: Receiver): Http2Stream {
    return this.connection.send(this.#headers(path, token, true), OPEN_BODY, receiver);
  }

  /** Sends later calls over a new connection. Those under way may finish. */
  retire(reason: Error): void {
    if (performance.now() - this.#openedAt >= SHORTEST_LIFE_MS) this.connection.retire(reason);
  }

  retireIfUnwell(error: Error | undefined): void {
    if (isMemberUnwell(error)) this.retire(error);
  }

  #headers(path: string, token: string | undefined, needsLeader: boolean): OutgoingHttpHeaders {
    const headers: OutgoingHttpHeaders = {
      ":method": "POST",
      ":path": path,
      "content-type": "application/grpc",
      "te": "trailers",
      "user-agent": this.settings.userAgent,
    };
    if (this.settings.authority) headers[":authority"] = this.settings.authority;
    if (token) headers.token = token;
    if (needsLeader) headers.hasleader = "true";
    return headers;
  }

  /**
   * Of the replies that arrive together, all but the first wait a turn. The first one's callers can then send their next
   * request, and the server works on that meanwhile. Otherwise the client and the server would each idle in turn.
   */
  #deliver(reply: () => void): void {
    if (this.#isDelivering) {
      return void (this.#nextTurn ??= nextTurn().finally(() => this.#nextTurn = undefined)).then(reply);
    }
    this.#isDelivering = true;
    Promise.resolve().then(() => this.#isDelivering = false);
    reply();
  }

  #onEnd(error: Error | undefined, wasAnswered: boolean): void {
    if (!wasAnswered) this.#retireIfStalled();
    else if (!isMemberUnwell(error)) this.answeredAt = this.#waitingSince = performance.now();
    else this.retire(error);
  }

  #retireIfStalled(): void {
    if (this.#waiting.size === 0) return;
    const silenceBegan = performance.now() - STALLED_MS;
    if (this.#waitingSince <= silenceBegan && this.#isOldestSilent(this.#waiting, silenceBegan)) {
      this.hasStalled = true;
      this.retire(new EndpointError("stopped answering", { transient: true }));
    } else if (this.#shared.size > 0 && this.#isOldestSilent(this.#shared, silenceBegan)) {
      // Every write on this channel may be waiting for it, however well the other calls are answered.
      this.retire(new EndpointError("left a request unanswered", { transient: true }));
    }
  }

  #isOldestSilent([{ movedAt, quietUntil }]: Set<Transfer>, since: number): boolean {
    return Math.max(movedAt, quietUntil, this.connection.listeningSince) <= since;
  }
}

/** Whether another member might have done better. Throttling and size limits are the same everywhere. */
function isMemberUnwell(error: Error | undefined): error is EndpointError {
  return error instanceof EndpointError && !says(error.cause, /too many requests/i) &&
    !says(error.cause, TOO_MANY_BYTES);
}

/** Gathers the one message that answers a call. */
class UnaryReply extends CallStatus implements Receiver {
  stream: Http2Stream | undefined;
  readonly #chunks: Buffer[] = [];
  #bytes = -FRAME_HEADER_BYTES;

  constructor(private readonly maxBytes: number, readonly end: (error?: Error) => void) {
    super();
  }

  data(chunk: Buffer): void {
    if (!this.hasMessages) return;
    this.#chunks.push(chunk);
    if ((this.#bytes += chunk.length) > this.maxBytes) this.stream?.finish(replyTooLarge(this.maxBytes));
  }

  get message(): Buffer {
    return unframe(this.#chunks.length === 1 ? this.#chunks[0] : Buffer.concat(this.#chunks));
  }
}
