import { Buffer } from "node:buffer";
import type { IOptions, IRangeResponse, IWatchResponse } from "etcd3";
import type { Attempt } from "../attempt.ts";
import { EndpointError } from "../errors.ts";
import { checkHistory, type Header, headerOf, isGrpcError, OUTDATED_TOKEN, says, STALE_TOKEN } from "../etcd.ts";
import { messageOf } from "../quote.ts";
import { previousTry, TryAgainError } from "../try_again.ts";
import { AnswerLimit } from "./answer_limit.ts";
import { resolveOptions } from "./call_options.ts";
import { Connection, type SendOptions } from "./connection.ts";
import type { Dialer, MethodName } from "./dialer.ts";
import type { CallOptions, Duplex, Metadata } from "./grpc.ts";
import { ANY_KEY } from "./kv_requests.ts";
import type { Login } from "./login.ts";
import { KeepAliveStream, WatchStream } from "./streams.ts";

/** How far the time limit of a probe can grow, as a multiple of the first. */
const MOST_PROBE_GROWTH = 8;
/** A watch's answer may be behind a large event, so it gets this many times as long as a probe. */
const WATCH_PATIENCE = 5;
/** The pause after a token is refused just after its login, so that a member that takes none is not flooded with logins. */
const LOGIN_PAUSE_MS = 50;

/** A connection that has just answered, and the token that it took. A stream cannot change its token later. */
export interface StreamStart {
  readonly metadata: Metadata;
  open(service: "Watch" | "Lease", metadata: Metadata, grpc?: CallOptions): Duplex<object, IWatchResponse>;
}

/** What all the endpoints of one client share. */
export interface EndpointContext {
  readonly dialer: Dialer;
  readonly login: Login;
  readonly defaultCallOptions: IOptions["defaultCallOptions"];
  readonly attemptTimeoutMs: number;
}

/** One address of the cluster. Its connection is probed when in doubt, and replaced if the probe fails. */
export class Endpoint {
  readonly name: string;
  readonly #context: EndpointContext;
  readonly #limits: Record<"probe" | "renewal" | "watch", AnswerLimit>;
  #connection: Connection | undefined;
  #dials = 0;
  #checking: Promise<Connection> | undefined;
  #probing: Promise<Connection> | undefined;

  constructor(host: string, context: EndpointContext) {
    this.name = host.replace(/^https?:\/\//, "");
    this.#context = context;
    const { attemptTimeoutMs } = context;
    this.#limits = {
      probe: new AnswerLimit(attemptTimeoutMs, attemptTimeoutMs * MOST_PROBE_GROWTH),
      renewal: new AnswerLimit(attemptTimeoutMs),
      watch: new AnswerLimit(attemptTimeoutMs * WATCH_PATIENCE),
    };
  }

  /** Sends a request that may be repeated. */
  read<Response>(method: MethodName, request: object, options: SendOptions): Promise<Response> {
    return this.#call(this.#connect(), method, request, options);
  }

  /**
   * Sends a write once. On a new or idle connection, a read of `key` first makes sure that it works, and that it leads
   * to the cluster that the floor comes from. A write to a dead endpoint thus fails as not applied, and can go elsewhere.
   */
  async write<Response>(
    method: MethodName,
    request: object,
    key: Buffer,
    { attempt, grpc }: { attempt: Attempt; grpc: SendOptions["grpc"] },
  ): Promise<Response> {
    attempt.sent = false;
    let connection = this.#connect();
    if (!connection.isLive || !connection.checked) {
      connection = await (this.#checking ??= this.#check(connection, key, attempt).finally(() => {
        this.#checking = undefined;
      }));
    }
    if (connection.checked?.clusterId !== undefined) attempt.identify(connection.checked.clusterId);
    const { login } = this.#context;
    const metadata = login.metadata(connection);
    const onSend = () => {
      attempt.sent = true;
    };
    const options = { needsLeader: true, isWrite: true, attempt, grpc, onSend };
    try {
      return await connection.send<Response>(method, request, await metadata, options);
    } catch (cause) {
      if (!says(cause, STALE_TOKEN) || !login.forget(metadata)) throw cause;
      const isRepeat = previousTry(attempt) !== undefined;
      if (isRepeat && !says(cause, OUTDATED_TOKEN)) throw cause;
      // With no receipt to ask, etcd's word on the copy that it saw is all that there is.
      throw new TryAgainError(messageOf(cause), {
        cause,
        notApplied: true,
        retryAfterMs: isRepeat ? LOGIN_PAUSE_MS : 0,
      });
    }
  }

  async prepareStream(): Promise<StreamStart> {
    const present = this.#connect();
    const connection = present.isLive ? present : await this.#checkHealth(present);
    const { login } = this.#context;
    const issued = login.metadata(connection);
    const token = { isStale: () => this.#isStale(connection, issued), forget: () => login.forget(issued) };
    const open: StreamStart["open"] = (service, metadata, grpc) => {
      const method = service === "Watch" ? "Watch.watch" : "Lease.leaseKeepAlive";
      const stream = connection.stream<IWatchResponse>(method, metadata, grpc);
      if (service === "Watch") return new WatchStream(stream, this.#limits.watch, token).stream;
      return new KeepAliveStream(stream, this.#limits.renewal).stream;
    };
    return { metadata: await issued, open };
  }

  /** Makes the next call dial again, which behind a balancer leads to another member. */
  redial(reason: string): void {
    this.#connection?.retire(reason);
  }

  close(): void {
    this.#connection?.close();
  }

  #connect(): Connection {
    if (this.#connection?.isOpen) return this.#connection;
    const { dialer, attemptTimeoutMs: afterMs } = this.#context;
    // A probe that fails has retired the connection, and the calls on it report that.
    const onSilence = (): void => void this.#checkHealth(connection).catch(() => {});
    const connection = new Connection(dialer, dialer.dial(this.name, this.#dials++), { afterMs, onSilence });
    return this.#connection = connection;
  }

  /**
   * Sends a request that may be repeated. It goes a second time, after a login, if its token is refused. Each change to
   * a user or a role outdates every JWT, even a new one, so after that the guard goes on until the call's deadline.
   */
  async #call<R>(connection: Connection, method: MethodName, request: object, options: SendOptions): Promise<R> {
    const { login } = this.#context;
    for (let isRepeat = false;; isRepeat = true) {
      const metadata = login.metadata(connection);
      try {
        return await connection.send<R>(method, request, await metadata, options);
      } catch (cause) {
        const isStale = says(cause, isRepeat ? OUTDATED_TOKEN : STALE_TOKEN);
        if (!isStale || !login.forget(metadata)) throw cause;
        if (isRepeat) {
          throw new TryAgainError(messageOf(cause), { cause, transient: true, retryAfterMs: LOGIN_PAUSE_MS });
        }
      }
    }
  }

  /** Without an answer it counts as stale, since a new stream will then find out. */
  async #isStale(connection: Connection, metadata: Promise<Metadata>): Promise<boolean> {
    const grpc = { deadline: Date.now() + this.#limits.probe.ms };
    try {
      await connection.send("KV.range", { key: ANY_KEY, count_only: true }, await metadata, { grpc });
      return false;
    } catch (error) {
      return !isGrpcError(error) || says(error, STALE_TOKEN);
    }
  }

  async #check(connection: Connection, key: Buffer, attempt: Attempt): Promise<Connection> {
    const header = await this.#probe(connection, key);
    if (header) checkHistory(header, attempt);
    connection.checked = { clusterId: header?.cluster_id };
    return connection;
  }

  #checkHealth(connection: Connection): Promise<Connection> {
    return this.#probing ??= this.#probe(connection, ANY_KEY).then(() => connection).finally(() => {
      this.#probing = undefined;
    });
  }

  /** Reads one key through the quorum, and retires the connection if that fails or takes too long. */
  async #probe(connection: Connection, key: Buffer): Promise<Header | undefined> {
    const { defaultCallOptions } = this.#context;
    const limit = this.#limits.probe;
    const request = { key: Buffer.from(key), count_only: true };
    const grpc = resolveOptions(defaultCallOptions, "KV.range", request, { deadline: undefined });
    const start = performance.now();
    const timer = setTimeout(() => {
      limit.recordMiss();
      connection.retire("timed out with no answer");
    }, limit.ms);
    try {
      const response = await this.#call<IRangeResponse>(connection, "KV.range", request, { needsLeader: true, grpc });
      limit.recordAnswer(performance.now() - start);
      return headerOf(response);
    } catch (error) {
      // A refusal is an answer too: a role may be allowed to write what it cannot read.
      if (isGrpcError(error) && this.#context.login.current) return undefined;
      if (error instanceof EndpointError && !(error instanceof TryAgainError)) connection.retire(error.message);
      throw error;
    } finally {
      clearTimeout(timer);
    }
  }
}
