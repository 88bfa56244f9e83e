/** The little of npm:etcd3's inside, and of its gRPC client, that is used. The dependency is pinned for this reason. */
import type { Buffer } from "node:buffer";
import type { Namespace } from "etcd3";
import type { GrpcError } from "../etcd.ts";

export const READY = 2;

export interface Method<Request, Response> {
  readonly path: string;
  readonly requestSerialize: (request: Request) => Buffer;
  readonly responseDeserialize: (bytes: Buffer) => Response;
}

export interface Metadata {
  set(name: string, value: string): void;
  clone(): Metadata;
}

export interface Duplex<Request, Response> {
  write(request: Request): void;
  end(): void;
  emit(event: string, value?: unknown): boolean;
  cancel(): void;
  on(event: "data", listener: (response: Response) => void): void;
  on(event: "error" | "end" | "status", listener: (error?: Error) => void): void;
}

/** gRPC's options for one call. Only the deadline is read here; the others are passed on. */
export interface CallOptions {
  readonly deadline?: Date | number;
}

export interface GrpcClient {
  close(): void;
  getChannel(): { getConnectivityState(connect: boolean): number };
  makeUnaryRequest<Request, Response>(
    path: string,
    serialize: (request: Request) => Buffer,
    deserialize: (bytes: Buffer) => Response,
    request: Request,
    metadata: Metadata,
    options: object,
    done: (error: GrpcError | null, response: Response) => void,
  ): { cancel(): void };
  makeBidiStreamRequest<Request, Response>(
    path: string,
    serialize: (request: Request) => Buffer,
    deserialize: (bytes: Buffer) => Response,
    metadata: Metadata,
    options?: CallOptions,
  ): Duplex<Request, Response>;
}

/** npm:etcd3's own connections to one address, one for each service. */
export interface Host {
  channelCredentials: object;
  getServiceClient(service: string): GrpcClient;
}

export interface Authenticator {
  /** The metadata that holds the current token, if there is one. */
  awaitingMetadata: Promise<Metadata> | null;
  getMetadata(): Promise<Metadata>;
}

/** What a pool lends to the code that opens a stream. */
export interface Loan {
  readonly resource: unknown;
  readonly client: GrpcClient;
  readonly metadata: Metadata;
}

/** What every namespace, builder, lease and lock of one client sends its calls through. */
export interface Pool {
  readonly mockImpl?: unknown;
  readonly hosts: readonly Host[];
  readonly authenticator: Authenticator;
  exec(service: string, method: string, payload: object, options?: CallOptions): Promise<unknown>;
  withConnection<R>(service: string, use: (loan: Loan) => R, ...rest: unknown[]): Promise<R>;
  markFailed(resource: unknown, error: Error): void;
}

export function poolOf(namespace: Namespace): Pool {
  return (namespace as unknown as { pool: Pool }).pool;
}
