/**
 * The streams that npm:etcd3 is lent. It waits on them for as long as the server likes, and a gateway that has lost the
 * member behind it may pass on nothing while it still answers pings. So each is ended here once an answer is overdue.
 */
import { Buffer } from "node:buffer";
import type { IWatchRequest, IWatchResponse } from "etcd3";
import { PERMISSION_DENIED, STALE_TOKEN } from "../etcd.ts";
import type { AnswerLimit } from "./answer_limit.ts";
import type { Duplex } from "./grpc.ts";

const TICKS_PER_LIMIT = 4;

/**
 * A watch that every release refuses at once, and whose refusal shows that the stream works. A progress request would
 * not do, since etcd leaves it unanswered while a watcher starts in the future, and `etcd grpc-proxy` always does.
 */
const PING = {
  create_request: { key: Buffer.from("b"), range_end: Buffer.from("a"), start_revision: -1, watch_id: -1 },
};

/** Stands between a stream and its user, by replacing methods of that one stream. */
abstract class SupervisedStream<Request, Response> {
  /** How many requests have had no answer yet. */
  protected unanswered = 0;
  /** This counts ticks, not the clock, so that a stall of this process is not blamed on the server. */
  protected silentMs = 0;
  protected readonly send: (request: Request) => void;
  readonly #emit: Duplex<Request, Response>["emit"];
  #failure: string | undefined;
  #hasEnded = false;
  #isFinished = false;

  constructor(readonly stream: Duplex<Request, Response>, protected readonly limit: AnswerLimit) {
    const end = stream.end.bind(stream);
    this.#emit = stream.emit.bind(stream);
    this.send = stream.write.bind(stream);
    stream.emit = (event, value) => this.#onEvent(event, value);
    stream.write = (request) => {
      if (this.isAnswered(request)) this.expectAnswer();
      return this.send(request);
    };
    stream.end = () => {
      this.#isFinished = true;
      this.expectAnswer();
      return end();
    };

    const tickMs = limit.firstMs / TICKS_PER_LIMIT;
    const ticker = setInterval(() => this.#tick(tickMs), tickMs);
    (ticker as { unref?(): void }).unref?.();
    stream.on("status", () => {
      this.#hasEnded = true;
      clearInterval(ticker);
    });
  }

  /** Whether the server always answers this request. */
  protected abstract isAnswered(request: Request): boolean;

  protected abstract onResponse(response: Response): void;

  /** Called at each tick while no answer is due. */
  protected onIdle(): void {}

  protected expectAnswer(): void {
    if (this.unanswered === 0) this.silentMs = 0;
    this.unanswered++;
  }

  protected deliver(response: Response): void {
    this.#emit("data", response);
  }

  protected get isOpen(): boolean {
    return !this.#hasEnded && this.#failure === undefined;
  }

  /** Ends the stream with an error, after which npm:etcd3 opens another. */
  protected fail(reason: string): void {
    if (!this.isOpen) return;
    this.#failure = reason;
    this.stream.cancel();
  }

  #onEvent(event: string, value: unknown): boolean {
    if (event === "data") {
      this.onResponse(value as Response);
      this.silentMs = 0;
      return true;
    }
    if (event === "error" && this.#failure !== undefined) {
      // A lease would take the error of a stream that it has left for that of its present one.
      if (this.#isFinished) return true;
      Object.assign(value as Error, { message: `1 CANCELLED: ${this.#failure}`, details: this.#failure });
    }
    return this.#emit(event, value);
  }

  #tick(ms: number): void {
    this.silentMs += ms;
    if (this.unanswered === 0) return this.onIdle();
    if (this.silentMs <= this.limit.ms) return;
    this.limit.recordMiss();
    this.fail("the stream went silent");
  }
}

/** The renewals of one lease. By itself, npm:etcd3 gives up on their stream only once the lease has expired. */
export class KeepAliveStream<Response> extends SupervisedStream<object, Response> {
  protected isAnswered(): boolean {
    return true;
  }

  protected onResponse(response: Response): void {
    this.unanswered = Math.max(0, this.unanswered - 1);
    this.limit.recordAnswer(this.silentMs);
    this.deliver(response);
  }
}

/** The token that a stream began with, and cannot change. */
export interface StreamToken {
  /** Asks etcd whether the token has gone stale. */
  isStale(): Promise<boolean>;
  /** Makes the next stream log in again. Returns whether that can help. */
  forget(): boolean;
}

/** The watchers of one namespace. If a new one is refused for the stream's token, they all move to a new stream. */
export class WatchStream extends SupervisedStream<IWatchRequest, IWatchResponse> {
  #isPinging = false;

  constructor(stream: Duplex<IWatchRequest, IWatchResponse>, limit: AnswerLimit, private readonly token: StreamToken) {
    super(stream, limit);
  }

  protected isAnswered({ create_request }: IWatchRequest): boolean {
    return create_request !== undefined;
  }

  protected override onIdle(): void {
    if (this.silentMs < this.limit.firstMs) return;
    this.#isPinging = true;
    this.expectAnswer();
    this.send(PING);
  }

  protected onResponse(response: IWatchResponse): void {
    if (response.created) this.unanswered = Math.max(0, this.unanswered - 1);
    const isRefusal = response.created && response.canceled;
    if (!isRefusal) return this.deliver(response);
    if (!this.#isPinging) return void this.#onRefusal(response);
    this.#isPinging = false;
    this.limit.recordAnswer(this.silentMs);
  }

  async #onRefusal(refusal: IWatchResponse): Promise<void> {
    const reason = refusal.cancel_reason;
    // Older releases give a stale token's refusal as a lack of permission.
    const isStale = STALE_TOKEN.test(reason) || (reason.includes(PERMISSION_DENIED) && await this.token.isStale());
    if (isStale && this.token.forget()) this.fail("the stream's token is out of date");
    // Outside this promise, what a listener throws is an uncaught exception, as it is in npm:etcd3.
    else queueMicrotask(() => this.isOpen && this.deliver(refusal));
  }
}
