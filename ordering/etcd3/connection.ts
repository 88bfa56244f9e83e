import type { Attempt } from "../attempt.ts";
import { EndpointError } from "../errors.ts";
import { classify, type GrpcError, says } from "../etcd.ts";
import { unrefTimeout } from "./channel_hooks.ts";
import type { Dialer, MethodName } from "./dialer.ts";
import { type CallOptions, type Duplex, type GrpcClient, type Metadata, READY } from "./grpc.ts";

/** A connection that has been quiet for longer may have been dropped without a word, by a NAT for one. */
const IDLE_MS = 1000;
const NO_LEADER = "etcdserver: no leader";

export interface SendOptions {
  /** A member without a leader then refuses at once, where it would otherwise hang. */
  readonly needsLeader?: boolean;
  /** The request must not be repeated, so it keeps waiting for its answer when the connection is retired. */
  readonly isWrite?: boolean;
  /** Cancels the request when the caller stops waiting. */
  readonly attempt?: Pick<Attempt, "abandoned" | "onAbandon">;
  readonly grpc?: CallOptions;
  /** Called as gRPC is given the request. */
  readonly onSend?: () => void;
}

export interface SilenceOptions {
  /** How long requests may wait without any answer. */
  readonly afterMs: number;
  /** Called after that time, and when a caller gives up on a request. */
  readonly onSilence: () => void;
}

interface Call {
  cancel(): void;
}

/**
 * One gRPC channel to one address. It bypasses npm:etcd3's call path, which resends writes, drops error codes, and logs
 * in again without limit.
 */
export class Connection {
  /** The cluster that a check has found here. It is forgotten when the channel reconnects. */
  checked: { readonly clusterId?: string } | undefined;
  readonly #dialer: Dialer;
  readonly #channel: GrpcClient;
  readonly #silence: SilenceOptions;
  /** The requests under way, and whether each is a write. */
  readonly #requests = new Map<Call, boolean>();
  readonly #streams = new Set<Call>();
  #answeredAt = -Infinity;
  #waitingSince = 0;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #closing = false;
  #retired: EndpointError | undefined;

  constructor(dialer: Dialer, channel: GrpcClient, silence: SilenceOptions) {
    this.#dialer = dialer;
    this.#channel = channel;
    this.#silence = silence;
  }

  /** Whether it takes new calls. */
  get isOpen(): boolean {
    return !this.#closing;
  }

  /** Whether it is connected, and has just answered. */
  get isLive(): boolean {
    return this.#isConnected() && performance.now() - this.#answeredAt < IDLE_MS;
  }

  /** Sends one request once. */
  send<Response>(name: MethodName, request: object, metadata: Metadata, options: SendOptions): Promise<Response> {
    const { needsLeader, isWrite = false, attempt, grpc = {}, onSend } = options;
    if (this.#closing || attempt?.abandoned) return Promise.reject(withdrawnError());
    this.#isConnected();
    const { path, requestSerialize: encode, responseDeserialize: decode } = this.#dialer.method<object, Response>(name);
    const headers = needsLeader ? requireLeader(metadata) : metadata;
    onSend?.();
    return new Promise((resolve, reject) => {
      const call = this.#channel.makeUnaryRequest(path, encode, decode, request, headers, grpc, (error, response) => {
        if (attempt) attempt.onAbandon = undefined;
        this.#requests.delete(call);
        if (error) reject(this.#failure(error, isWrite));
        else resolve(response);
        if (!error) this.#answeredAt = performance.now();
        this.#closeIfIdle();
      });
      if (this.#requests.size === 0) this.#waitingSince = performance.now();
      this.#requests.set(call, isWrite);
      this.#timer ??= unrefTimeout(this.#checkSilence, this.#silence.afterMs);
      if (!attempt) return;
      attempt.onAbandon = () => {
        call.cancel();
        if (!this.#closing) this.#silence.onSilence();
      };
    });
  }

  /** Opens a stream. etcd ends it if the member loses its leader, where it would otherwise go silent. */
  stream<Response>(name: MethodName, metadata: Metadata, grpc: CallOptions = {}): Duplex<object, Response> {
    if (this.#closing) throw withdrawnError();
    const { path, requestSerialize: encode, responseDeserialize: decode } = this.#dialer.method<object, Response>(name);
    const stream = this.#channel.makeBidiStreamRequest(path, encode, decode, requireLeader(metadata), grpc);
    this.#streams.add(stream);
    stream.on("error", (error) => this.#retireIfLeaderless(error!));
    stream.on("status", () => {
      this.#streams.delete(stream);
      this.#closeIfIdle();
    });
    return stream;
  }

  /** Gives the connection up. Reads and streams end, so that they start again on a new one. */
  retire(reason: string): void {
    if (this.#retired) return;
    this.#retired = new EndpointError(reason, { transient: true });
    this.close();
    for (const [call, isWrite] of this.#requests) if (!isWrite) call.cancel();
    for (const stream of this.#streams) stream.cancel();
  }

  /** Takes no new call, and closes the channel after the last one. */
  close(): void {
    if (this.#closing) return;
    this.#closing = true;
    clearTimeout(this.#timer);
    this.#closeIfIdle();
  }

  #closeIfIdle(): void {
    if (this.#closing && this.#requests.size + this.#streams.size === 0) this.#channel.close();
  }

  #failure(error: GrpcError, isWrite: boolean): Error {
    const failure = this.#retired && !isWrite ? this.#retired : classify(error);
    this.#retireIfLeaderless(error);
    return failure;
  }

  /** The address may be a balancer's, and then a new connection reaches another member. */
  #retireIfLeaderless(error: Error): void {
    if (says(error, NO_LEADER)) this.retire(NO_LEADER);
  }

  /** A channel reconnects only when it is used, so every break is seen here first. */
  #isConnected(): boolean {
    const connected = !this.#closing && this.#channel.getChannel().getConnectivityState(false) === READY;
    if (!connected) this.checked = undefined;
    return connected;
  }

  readonly #checkSilence = (): void => {
    this.#timer = undefined;
    if (this.#requests.size === 0) return;
    const { afterMs, onSilence } = this.#silence;
    const leftMs = Math.max(this.#answeredAt, this.#waitingSince) + afterMs - performance.now();
    this.#timer = unrefTimeout(this.#checkSilence, leftMs > 0 ? leftMs : afterMs);
    if (leftMs <= 0) onSilence();
  };
}

function requireLeader(metadata: Metadata): Metadata {
  const copy = metadata.clone();
  copy.set("hasleader", "true");
  return copy;
}

function withdrawnError(): EndpointError {
  return new EndpointError("the request was withdrawn", { transient: true });
}
