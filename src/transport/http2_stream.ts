import type { Buffer } from "node:buffer";
import { type ClientHttp2Stream, constants } from "node:http2";
import { cancelledError, connectionError, type Receiver, RefusedStreamError } from "./http.ts";
import type { Transfer } from "./traffic.ts";

/** What a stream needs of its connection. */
export interface StreamOwner {
  readonly isBroken: boolean;
  onReceive(): void;
  onFinish(stream: Http2Stream): void;
}

/** One request on an HTTP/2 connection. However it ends, its receiver hears of that once. */
export class Http2Stream {
  /** Absent if the stream has no end. */
  readonly transfer: Transfer | undefined;
  readonly #stream: ClientHttp2Stream;
  readonly #owner: StreamOwner;
  /**
   * Dropped at the end. On Deno a finished stream lasts until the next full garbage collection, and would otherwise
   * keep the whole request, and every call in it, alive that long.
   */
  #receiver: Receiver | undefined;

  constructor(stream: ClientHttp2Stream, receiver: Receiver, owner: StreamOwner, transfer: Transfer | undefined) {
    this.transfer = transfer;
    this.#stream = stream;
    this.#receiver = receiver;
    this.#owner = owner;
    stream.on("response", (headers) => {
      this.#onReceive();
      this.#receiver?.head(headers[":status"]!, headers);
      // Only now, since a stream that is already flowing can give its first data ahead of this event.
      stream.on("data", (chunk) => {
        this.#onReceive();
        this.#receiver?.data(chunk as Buffer);
      });
      // A stream that is cut off ends too, but with a code.
      stream.on("end", () => !stream.rstCode && !owner.isBroken && this.finish());
    });
    stream.on("trailers", (headers) => this.#receiver?.trailers?.(headers));
    stream.on("error", (error) => this.#fail(error));
    stream.on("close", () => this.#receiver && this.#fail(new Error("the connection closed before the reply")));
  }

  /** Sends more of a request whose body was left open. */
  write(bytes: Uint8Array): void {
    if (this.#receiver && this.#stream.writable) this.#stream.write(bytes);
  }

  /** Stops taking the reply. Flow control then holds the server back, on this stream alone. */
  pause(): void {
    this.#stream.pause();
  }

  resume(): void {
    this.#stream.resume();
  }

  cancel(): void {
    if (this.#receiver) this.finish(cancelledError());
  }

  finish(error?: Error): void {
    const stream = this.#stream;
    const receiver = this.#receiver;
    if (!receiver) return;
    this.#receiver = undefined;
    this.transfer?.onEnd();
    if (!stream.closed && (error || !stream.writableFinished)) stream.close(constants.NGHTTP2_CANCEL);
    // A stream is freed only once what it holds has been read.
    if (error) stream.resume();
    this.#owner.onFinish(this);
    receiver.end(error);
  }

  #onReceive(): void {
    this.#owner.onReceive();
    if (this.#receiver) this.transfer?.onDownload();
  }

  #fail(cause: unknown): void {
    const error = connectionError(cause);
    const wasRefused = this.#stream.rstCode === constants.NGHTTP2_REFUSED_STREAM;
    this.finish(wasRefused ? new RefusedStreamError(error.message) : error);
  }
}
