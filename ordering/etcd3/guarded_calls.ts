import type { IWatchResponse } from "etcd3";
import type { Attempt } from "../attempt.ts";
import { ClusterError, EndpointError } from "../errors.ts";
import { FUTURE_REVISION, type GrpcError, type Header, headerOf, isGrpcError, says, STALE_TOKEN } from "../etcd.ts";
import { OrderingGuard } from "../guard.ts";
import type { GuardOptions } from "../options.ts";
import type { Policy } from "../policy.ts";
import { addToRevision, isOlder } from "../revision.ts";
import { deadlineOf } from "./call_options.ts";
import { driver } from "./driver.ts";
import type { Endpoint } from "./endpoint.ts";
import type { CallOptions, Loan, Metadata } from "./grpc.ts";
import { ANY_KEY, asRead, firstKeyOf, type KvRequest, linearize } from "./kv_requests.ts";

/** For a call whose answer is no read of the keys: every revision is new enough, and this one raises no floor. */
const ANY_REVISION = "0";

type Response = { header?: Header };

/** npm:etcd3's key-value calls, lease calls and streams, each sent through the guard in the way that is safe for it. */
export class GuardedCalls {
  readonly guard: OrderingGuard<Endpoint>;
  readonly #endpoints: readonly Endpoint[];
  readonly #attemptTimeoutMs: number;
  #running = 0;
  #closing = false;

  constructor(endpoints: readonly Endpoint[], options: Required<GuardOptions>) {
    this.#endpoints = endpoints;
    this.#attemptTimeoutMs = options.attemptTimeoutMs;
    this.guard = new OrderingGuard(endpoints, { ...options, onViolation: redialing(options.onViolation, endpoints) });
  }

  /** Sends `range`, `put`, `deleteRange` or `txn`. */
  async kv(operation: string, request: KvRequest, grpc: CallOptions): Promise<unknown> {
    const { guard } = this;
    const method = `KV.${operation}` as const;
    const deadline = deadlineOf(grpc);
    const read = asRead(operation, request);
    if (!read) {
      const { response } = await guard.write(async (endpoint, attempt) => {
        const response = await endpoint.write<Response>(method, request, firstKeyOf(request), { attempt, grpc });
        return { revision: headerOf(response).revision, response };
      }, { operation, deadline });
      return response;
    }

    const { consistency, revision, isHistorical } = read;
    const { response } = await guard.read(async (endpoint, attempt) => {
      const needsLeader = attempt.consistency === "linearizable";
      const send = (sent: KvRequest) => endpoint.read<Response>(method, sent, { needsLeader, attempt, grpc });
      try {
        const response =
          await (attempt.consistency === consistency ? send(request) : linearize(operation, request, send));
        const header = headerOf(response);
        attempt.identify(header.cluster_id);
        return { revision: header.revision, response };
      } catch (error) {
        // A revision that has been seen is not in the future: the member is behind.
        if (!says(error, FUTURE_REVISION) || !revision || isOlder(guard.revision, revision)) throw error;
        return { revision: addToRevision(revision, -1), response: undefined };
      }
    }, { operation, deadline, consistency, at: isHistorical ? revision : undefined });
    return response;
  }

  /**
   * Sends a lease call. It may be repeated, since a spare lease holds no key and expires, and a lease is revoked only
   * once. The exception is a grant of an id that the caller chose, which would fail against its own first copy.
   */
  async lease(operation: string, request: { ID?: string | number }, grpc: CallOptions): Promise<unknown> {
    const method = `Lease.${operation}` as const;
    const isWrite = operation === "leaseGrant" && String(request.ID ?? 0) !== "0";
    const send = async (endpoint: Endpoint, attempt: Attempt) => {
      const response =
        await (isWrite
          ? endpoint.write<Response>(method, request, ANY_KEY, { attempt, grpc })
          : endpoint.read<Response>(method, request, { needsLeader: true, attempt, grpc }));
      if (operation !== "leaseRevoke") return { revision: ANY_REVISION, response };
      // The lease's keys have gone, and no later read may show them.
      const header = headerOf(response);
      attempt.identify(header.cluster_id);
      return { revision: header.revision, response };
    };
    const options = { operation, deadline: deadlineOf(grpc), at: ANY_REVISION };
    return (await (isWrite ? this.guard.write(send, options) : this.guard.read(send, options))).response;
  }

  /** The metadata for a call that npm:etcd3 sends itself, after a login if need be. */
  async logIn(): Promise<Metadata> {
    return (await this.#prepare("login")).metadata;
  }

  /** Lets `open` start a watch or keep-alive stream on the endpoint in use. */
  async stream<R>(service: "Watch" | "Lease", open: (loan: Loan) => R): Promise<R> {
    const method = service === "Watch" ? "watch" : "leaseKeepAlive";
    // npm:etcd3 tries again by itself, and only between tries does it report a lease as lost.
    const prepared = await this.#prepare(method, performance.now() + this.#attemptTimeoutMs);
    const start = (headers: Metadata, grpc?: CallOptions) => {
      const stream = prepared.open(service, headers, grpc);
      if (service === "Watch") stream.on("data", (response) => this.#raiseFloor(response));
      return stream;
    };
    return open({ resource: undefined, client: { [method]: start } as never, metadata: prepared.metadata });
  }

  /** Runs one call, keeps the connections open for it, and gives its error the class that npm:etcd3's users expect. */
  async run<R>(service: string, grpc: CallOptions, call: () => Promise<R>): Promise<R> {
    if (this.#closing) throw new (driver().ClientClosedError)(service);
    this.#running++;
    try {
      return await call();
    } catch (error) {
      throw translate(error, service, grpc);
    } finally {
      this.#running--;
      this.#closeIfIdle();
    }
  }

  /** Closes the connections, once the calls under way have ended. */
  close(): void {
    this.#closing = true;
    this.#closeIfIdle();
  }

  #closeIfIdle(): void {
    if (!this.#closing || this.#running > 0) return;
    this.guard.close();
    for (const endpoint of this.#endpoints) endpoint.close();
  }

  #prepare(operation: string, deadline?: number) {
    const prepare = async (endpoint: Endpoint) => ({ revision: ANY_REVISION, ...await endpoint.prepareStream() });
    return this.guard.read(prepare, { operation, deadline, at: ANY_REVISION });
  }

  #raiseFloor({ events }: IWatchResponse): void {
    if (events.length > 0) this.guard.observe(events[events.length - 1].kv.mod_revision);
  }
}

/** Extends `"switch-endpoint"` to the members behind one address: once every endpoint has failed, each is dialled anew. */
function redialing(policy: Policy, endpoints: readonly Endpoint[]): Policy {
  return async (violation) => {
    const decision = typeof policy === "string" ? policy : await policy(violation);
    if (decision === "switch-endpoint" && violation.attempt > endpoints.length) {
      endpoints.find(({ name }) => name === violation.endpoint)?.redial("it is behind");
    }
    return decision;
  };
}

function translate(error: unknown, service: string, { deadline }: CallOptions): unknown {
  const { castGrpcError, GRPCDeadlineExceededError, GRPCUnavailableError } = driver();
  if (isGrpcError(error)) return castGrpcError(error);
  if (!(error instanceof ClusterError || error instanceof EndpointError)) return error;
  const refusal = lastingRefusalIn(error);
  if (refusal) return castGrpcError(refusal);
  // The guard goes on past transient failures until the deadline.
  const isLate = deadline != null && error instanceof ClusterError &&
    (error.errors.length === 0 || error.errors.some((failure) => (failure.error as EndpointError).transient));
  if (!isLate && service === "KV") return error;
  const translated = new (isLate ? GRPCDeadlineExceededError : GRPCUnavailableError)(error.message);
  return Object.assign(translated, { cause: error, code: error.code });
}

/** etcd's own error, if every endpoint refused the token until the call ran out of time. */
function lastingRefusalIn({ errors }: ClusterError | EndpointError): GrpcError | undefined {
  const causes = errors.map(({ error }) => error.cause);
  return causes.every((cause) => says(cause, STALE_TOKEN)) ? causes.find(isGrpcError) : undefined;
}
