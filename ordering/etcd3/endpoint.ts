import { Buffer } from "node:buffer";
import type { IOptions, IRangeResponse } from "etcd3";
import type { Attempt } from "../attempt.ts";
import { EndpointError } from "../errors.ts";
import { checkHistory, type Header, headerOf, isGrpcError, OUTDATED_TOKEN, says, STALE_TOKEN } from "../etcd.ts";
import { messageOf } from "../quote.ts";
import { previousTry, TryAgainError } from "../try_again.ts";
import { resolveOptions } from "./call_options.ts";
import { Connection, type SendOptions } from "./connection.ts";
import type { Dialer, MethodName } from "./dialer.ts";
import type { Metadata } from "./grpc.ts";
import { ANY_KEY } from "./kv_requests.ts";
import type { Login } from "./login.ts";

/** How far the time limit of a probe can grow, as a multiple of the first. */
const MOST_PROBE_GROWTH = 8;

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
  #connection: Connection | undefined;
  #dials = 0;
  #probeTimeoutMs: number;
  #checking: Promise<Connection> | undefined;
  #probing: Promise<Connection> | undefined;

  constructor(host: string, context: EndpointContext) {
    this.name = host.replace(/^https?:\/\//, "");
    this.#context = context;
    this.#probeTimeoutMs = context.attemptTimeoutMs;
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
      if (previousTry(attempt) && !says(cause, OUTDATED_TOKEN)) throw cause;
      // With no receipt to ask, etcd's word on the copy that it saw is all that there is.
      throw new TryAgainError(messageOf(cause), { cause, notApplied: true });
    }
  }

  /** A connection that has just answered, and the token that it took. A stream cannot change its token later. */
  async prepareStream(): Promise<{ connection: Connection; metadata: Metadata }> {
    const present = this.#connect();
    const connection = present.isLive ? present : await this.#checkHealth(present);
    return { connection, metadata: await this.#context.login.metadata(connection) };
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

  /** Sends a request that may be repeated. It goes a second time, after a login, if its token is refused. */
  async #call<R>(connection: Connection, method: MethodName, request: object, options: SendOptions): Promise<R> {
    const { login } = this.#context;
    const metadata = login.metadata(connection);
    try {
      return await connection.send<R>(method, request, await metadata, options);
    } catch (error) {
      if (!says(error, STALE_TOKEN) || !login.forget(metadata)) throw error;
      return await connection.send<R>(method, request, await login.metadata(connection), options);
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

  /**
   * Reads one key through the quorum, and retires the connection if that fails or takes too long. The time limit doubles
   * each time that it is missed, so that a server that is merely slow gets through.
   */
  async #probe(connection: Connection, key: Buffer): Promise<Header | undefined> {
    const { attemptTimeoutMs, defaultCallOptions } = this.#context;
    const request = { key: Buffer.from(key), count_only: true };
    const grpc = resolveOptions(defaultCallOptions, "KV.range", request, { deadline: undefined });
    const start = performance.now();
    const timer = setTimeout(() => {
      this.#probeTimeoutMs = Math.min(this.#probeTimeoutMs * 2, attemptTimeoutMs * MOST_PROBE_GROWTH);
      connection.retire("timed out with no answer");
    }, this.#probeTimeoutMs);
    try {
      const response = await this.#call<IRangeResponse>(connection, "KV.range", request, { needsLeader: true, grpc });
      this.#probeTimeoutMs = Math.max(attemptTimeoutMs, 2 * (performance.now() - start));
      return headerOf(response);
    } catch (error) {
      // A refusal is an answer too: a role may be allowed to write what it cannot read.
      if (isGrpcError(error) && this.#context.login.current) return undefined;
      if (error instanceof EndpointError) connection.retire(error.message);
      throw error;
    } finally {
      clearTimeout(timer);
    }
  }
}
