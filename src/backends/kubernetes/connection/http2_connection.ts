import type { Buffer } from "node:buffer";
import { type ClientHttp2Session, connect, constants } from "node:http2";
import type { Socket } from "node:net";
import { broken, cancelled, type Receiver, type Request, silent, SILENT_SECONDS } from "./wire.ts";

const WINDOW_BYTES = 4 * 1024 * 1024;
const MAX_STREAMS = 250;
/** Shorter than the idle limits of common load balancers, which drop a connection without a word. */
const IDLE_SECONDS = 50;

/** One HTTP/2 connection, which pings a server that has gone quiet. */
export class Http2Connection {
  /** Settles when the server has said how many streams it takes. */
  readonly ready: Promise<void>;
  readonly #session: ClientHttp2Session;
  readonly #socket: Socket;
  readonly #streams = new Set<(error: Error) => void>();
  readonly #ticker = setInterval(() => this.#tick(), 1000);
  #maxStreams = 0;
  #retired = false;
  // Counted in ticks, not by the clock, so that a stall of this process is not blamed on the server.
  #quietTicks = 0;
  #idleTicks = 0;
  #refuse!: (error: Error) => void;
  readonly #onClose: () => void;

  constructor(origin: string, socket: Socket, onClose: () => void) {
    this.#socket = socket;
    this.#onClose = onClose;
    const settings = { initialWindowSize: WINDOW_BYTES, enablePush: false };
    const session = this.#session = connect(origin, {
      createConnection: () => socket,
      settings,
      maxSessionMemory: 512,
    });
    this.ready = new Promise((resolve, reject) => {
      this.#refuse = reject;
      session.on("remoteSettings", ({ maxConcurrentStreams = MAX_STREAMS }) => {
        this.#maxStreams = Math.max(1, Math.min(maxConcurrentStreams, MAX_STREAMS));
        resolve();
      });
    });
    session.once("connect", () => session.destroyed || session.setLocalWindowSize(WINDOW_BYTES));
    session.on("goaway", () => this.retire());
    session.on("error", (error) => this.destroy(broken(error)));
    session.on("close", () => this.destroy(broken(new Error("the connection closed"))));
    (this.#ticker as { unref?(): void }).unref?.();
  }

  get hasRoom(): boolean {
    const { closed, destroyed } = this.#session;
    return !this.#retired && !closed && !destroyed && this.#streams.size < this.#maxStreams;
  }

  send({ method, path, body }: Request, headers: Record<string, string>, receiver: Receiver): () => void {
    const stream = this.#session.request({ ":method": method, ":path": path, ...headers }, { endStream: !body });
    const finish = (error?: Error) => {
      if (!this.#streams.delete(finish)) return;
      if (!stream.closed && (error || !stream.writableFinished)) stream.close(constants.NGHTTP2_CANCEL);
      if (this.#streams.size === 0) this.#rest();
      receiver.end(error);
    };
    const fail = (error: unknown) => finish(broken(error, stream.rstCode === constants.NGHTTP2_REFUSED_STREAM));
    if (this.#streams.add(finish).size === 1) this.#session.ref();

    stream.on("response", (reply) => {
      this.#quietTicks = 0;
      if (this.#streams.has(finish)) receiver.head(reply[":status"]!, reply);
      // Only now, since a stream that is already flowing can give its first data ahead of this event.
      stream.on("data", (chunk) => {
        this.#quietTicks = 0;
        if (this.#streams.has(finish)) receiver.data(chunk as Buffer);
      });
      // A stream that is cut off ends too, but with a code.
      stream.on("end", () => !stream.rstCode && !this.#socket.destroyed && finish());
    });
    stream.on("error", fail);
    stream.on("close", () => this.#streams.has(finish) && fail(new Error("the connection closed before the reply")));
    if (body) stream.end(body);
    return () => finish(cancelled(false));
  }

  retire(): void {
    this.#retired = true;
    if (this.#streams.size === 0) this.#rest();
  }

  destroy(error: Error = cancelled(false)): void {
    this.#retired = true;
    clearInterval(this.#ticker);
    this.#refuse(error);
    this.#onClose();
    this.#session.destroy();
    this.#socket.destroy();
    for (const finish of this.#streams) finish(error);
  }

  /** An idle connection does not keep the process alive. */
  #rest(): void {
    this.#idleTicks = 0;
    if (this.#session.destroyed) return;
    if (this.#retired) queueMicrotask(() => this.destroy());
    else this.#session.unref();
  }

  #tick(): void {
    const pinged = this.#quietTicks > 1;
    if (this.#streams.size === 0 && !pinged && this.#maxStreams > 0) {
      if (++this.#idleTicks >= IDLE_SECONDS) this.destroy();
    } else if (++this.#quietTicks === 2 && !this.#session.destroyed) {
      this.#session.ping((error) => error ?? (this.#quietTicks = 0));
    } else if (this.#quietTicks >= 2 + SILENT_SECONDS) {
      this.destroy(silent());
    }
  }
}
