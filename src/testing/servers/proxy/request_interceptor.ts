import { Buffer } from "node:buffer";
import { endOfStream, type Frame, payloadOf } from "./http2_frames.ts";

const GRPC_PREFIX_LENGTH = 5;

/** Half of HTTP/2's first flow-control window. A client that has filled the window waits for the server to read. */
const MAX_QUEUED_BYTES = 32_768;

/** The frames of a request that the server has not seen. */
export interface HeldRequest {
  stream: number;
  frames: Frame[];
}

/**
 * Picks a request out of the frames that one client sends. Each new request is queued until its body is known, headers
 * included, because a gRPC deadline starts when the server sees them.
 */
export class RequestInterceptor {
  readonly #send: (frame: Frame) => void;
  /** The body so far of each request that may still match, by stream. */
  readonly #bodies = new Map<number, Buffer>();
  #queue: Frame[] = [];
  #lastStream = 0;

  constructor(send: (frame: Frame) => void) {
    this.#send = send;
  }

  /** Sends or queues `frame`. If it completes a request that holds `text`, that request is returned unsent. */
  push(frame: Frame, text: string | undefined): HeldRequest | undefined {
    const { type, stream, endsStream } = frame;
    if (type === "headers" && stream > this.#lastStream) {
      this.#lastStream = stream;
      this.#bodies.set(stream, Buffer.alloc(0));
    }
    if (text === undefined) {
      this.flush();
      return void this.#send(frame);
    }
    let body = this.#bodies.get(stream);
    if (!body) return void this.#send(frame);

    this.#queue.push(frame);
    if (type === "data") this.#bodies.set(stream, body = Buffer.concat([body, payloadOf(frame)]));
    if (endsStream || holdsGrpcMessage(body)) {
      this.#bodies.delete(stream);
      if (type !== "reset" && body.includes(text)) return this.#take(stream, endsStream);
      this.#sendUpTo(stream);
    } else if (body.length > MAX_QUEUED_BYTES) this.#sendUpTo(stream);
  }

  /** Sends all that is queued. */
  flush(): void {
    this.#sendUpTo(Infinity);
    this.#bodies.clear();
  }

  #take(stream: number, hasEnded: boolean): HeldRequest {
    this.#sendUpTo(stream - 1);
    const frames = this.#queue.splice(0).filter((frame) => frame.stream === stream);
    return { stream, frames: hasEnded ? frames : [...frames, endOfStream(stream)] };
  }

  /** Sends the queued frames of `stream` and of earlier ones, since HTTP/2 needs streams to be opened in order. */
  #sendUpTo(stream: number): void {
    for (const frame of this.#queue) if (frame.stream <= stream) this.#send(frame);
    this.#queue = this.#queue.filter((frame) => frame.stream > stream);
  }
}

/** Whether `body` holds a whole gRPC message, which a server may act on before the stream ends. */
function holdsGrpcMessage(body: Buffer): boolean {
  return body.length >= GRPC_PREFIX_LENGTH && body.length >= GRPC_PREFIX_LENGTH + body.readUInt32BE(1);
}
