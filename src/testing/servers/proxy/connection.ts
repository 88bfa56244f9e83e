import { Buffer } from "node:buffer";
import type { Socket } from "node:net";
import { type Frame, FrameSplitter, PREFACE } from "./http2_frames.ts";
import { type HeldRequest, RequestInterceptor } from "./request_interceptor.ts";

/** The faults in force, shared by all of a proxy's connections. */
export interface Faults {
  blackHole?: boolean;
  dropReplies?: boolean;
  holdStreams?: boolean;
  delayMs?: number;
  /** Set until a request that holds this text has been picked to lose its reply. */
  loseReplyTo?: string;
  /** Set until a request that holds the text has been taken. `onHeld` gets the function that delivers it. */
  holdRequest?: { containing: string; onHeld(deliver: () => Promise<void>): void };
  /** Set until the next connection has been accepted. */
  stallNext?: boolean;
}

/** What a proxy shares with its connections. */
export interface ProxyState {
  faults: Faults;
  bytesToClient: number;
}

/**
 * A client's connection through the proxy, which applies the faults. On plaintext HTTP/2 it tells replies from control
 * frames. On any other protocol, all that the server sends counts as a reply.
 */
export class ProxiedConnection {
  readonly #client: Socket;
  readonly #server: Socket;
  readonly #state: ProxyState;
  #protocolKnown = false;
  #http2?: { requests: FrameSplitter; replies: FrameSplitter };
  /** Streams whose client is still sending: watches, as opposed to single calls. */
  readonly #openStreams = new Set<number>();
  /** The stream whose reply cuts the connection; 0 where streams cannot be seen. */
  #streamToLose?: number;
  #lostBytes = false;
  #held: Buffer[] = [];
  #delayed: { due: number; bytes: Buffer }[] = [];
  #timer?: ReturnType<typeof setTimeout>;
  #serverClosed = false;
  /** Whether the two sides are parted for good: neither bytes nor a close pass between them. */
  #detached = false;
  readonly #interceptor = new RequestInterceptor(({ bytes }) => this.#sendToServer(bytes));
  /** Hears the server's frames in place of the client, once a request has been held. */
  #onLateReply?: (frame: Frame) => void;

  constructor(client: Socket, server: Socket, state: ProxyState) {
    this.#client = client;
    this.#server = server;
    this.#state = state;
    client.on("data", (chunk: Buffer) => this.#onRequest(chunk)).on("error", () => {});
    server.on("data", (chunk: Buffer) => this.#onReply(chunk)).on("error", () => {});
    client.on("drain", () => server.resume());
    server.on("drain", () => client.resume());
    client.on("close", () => {
      clearTimeout(this.#timer);
      if (!this.#detached) server.end(() => server.destroy());
    });
    server.on("close", () => {
      this.#serverClosed = true;
      this.#flush();
    });
  }

  cut(): void {
    this.#client.destroy();
    this.#server.destroy();
  }

  /** Passes nothing from now on, and tells neither side. */
  detach(): void {
    this.#detached = true;
    this.#client.resume();
    this.#server.resume();
  }

  /** Delivers what was held. A connection that lost bytes cannot recover, so it is cut instead. */
  heal(): void {
    if (this.#detached) return;
    if (this.#lostBytes) return this.cut();
    this.#interceptor.flush();
    this.#streamToLose = undefined;
    this.#delayed = [...this.#delayed.map(({ bytes }) => bytes), ...this.#held.splice(0)]
      .map((bytes) => ({ due: 0, bytes }));
    this.#flush();
  }

  #onRequest(chunk: Buffer): void {
    if (this.#detached) return;
    const { faults } = this.#state;
    if (faults.blackHole) return void (this.#lostBytes = true);
    if (!this.#protocolKnown && chunk.toString("latin1", 0, 4) === PREFACE.slice(0, 4)) {
      this.#http2 = { requests: new FrameSplitter(PREFACE.length), replies: new FrameSplitter() };
    }
    if (!this.#protocolKnown) this.#onProtocolKnown();

    if (!this.#http2) {
      this.#pickReplyToLose(0, chunk);
      return this.#sendToServer(chunk);
    }
    this.#server.cork();
    for (const frame of this.#http2.requests.push(chunk)) {
      const { type, stream, endsStream, bytes } = frame;
      if (type === "headers") this.#openStreams.add(stream);
      if (endsStream) this.#openStreams.delete(stream);
      if (type === (faults.loseReplyTo ? "data" : "headers")) this.#pickReplyToLose(stream, bytes);
      const request = this.#interceptor.push(frame, faults.holdRequest?.containing);
      if (!request) continue;
      this.#hold(request);
      break;
    }
    this.#server.uncork();
  }

  #sendToServer(bytes: Buffer): void {
    if (!this.#server.write(bytes) && this.#server.writable) this.#client.pause();
  }

  /** Cuts the client's side, and keeps the server's open so that `request` can arrive late. */
  #hold(request: HeldRequest): void {
    const { faults } = this.#state;
    faults.holdRequest?.onHeld(() => this.#deliver(request));
    faults.holdRequest = undefined;
    this.#onLateReply = () => {};
    this.detach();
    this.#client.destroy();
  }

  #deliver({ stream, frames }: HeldRequest): Promise<void> {
    return new Promise<void>((resolve, reject) => {
      const fail = () => reject(new Error("The held request got no answer: its connection or stream was closed"));
      if (this.#server.destroyed) return fail();
      this.#server.on("close", fail).write(Buffer.concat(frames.map(({ bytes }) => bytes)));
      this.#onLateReply = (reply) => {
        if (reply.stream !== stream || reply.type === "control") return;
        if (reply.type === "reset") fail();
        else resolve();
      };
    }).finally(() => this.cut());
  }

  /** Handles what the server sent early, such as its settings, before the client's first bytes showed the protocol. */
  #onProtocolKnown(): void {
    this.#protocolKnown = true;
    for (const early of this.#held.splice(0)) this.#onReply(early);
  }

  #pickReplyToLose(stream: number, request: Buffer): void {
    const { faults } = this.#state;
    if (faults.loseReplyTo === undefined || this.#streamToLose !== undefined || !request.includes(faults.loseReplyTo)) {
      return;
    }
    faults.loseReplyTo = undefined;
    this.#streamToLose = stream;
  }

  #onReply(chunk: Buffer): void {
    if (this.#onLateReply) return this.#http2?.replies.push(chunk).forEach(this.#onLateReply);
    if (this.#detached) return;
    const { faults } = this.#state;
    if (faults.blackHole) return void (this.#lostBytes = true);
    if (!this.#protocolKnown) return void this.#held.push(chunk);

    const frames: Frame[] = this.#http2?.replies.push(chunk) ??
      [{ type: "data", stream: 0, endsStream: false, bytes: chunk }];
    const passed = [];
    for (const { type, stream, bytes } of frames) {
      if (type === "control") passed.push(bytes);
      else if (stream === this.#streamToLose) return this.cut();
      else if (faults.dropReplies) this.#lostBytes = true;
      else if (faults.holdStreams && type === "data" && this.#openStreams.has(stream)) this.#held.push(bytes);
      else passed.push(bytes);
    }
    if (passed.length === 0) return;
    this.#delayed.push({ due: performance.now() + (faults.delayMs ?? 0), bytes: Buffer.concat(passed) });
    this.#flush();
  }

  #flush(): void {
    clearTimeout(this.#timer);
    if (this.#client.destroyed || this.#detached) return;
    while (this.#delayed.length > 0) {
      const wait = this.#delayed[0].due - performance.now();
      if (wait > 0) return void (this.#timer = setTimeout(() => this.#flush(), Math.min(wait, 60_000)));
      const { bytes } = this.#delayed.shift()!;
      this.#state.bytesToClient += bytes.length;
      if (!this.#client.write(bytes)) this.#server.pause();
    }
    if (this.#serverClosed && !this.#state.faults.blackHole) this.#client.end();
  }
}
