/** The little of npm:etcd3's inside, and of its gRPC client, that is used. The dependency is pinned for this reason. */
import type { Buffer } from "node:buffer";
import type { Etcd3 } from "etcd3";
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
  cancel(): void;
  on(event: "data", listener: (response: Response) => void): void;
  on(event: "error" | "end", listener: (error?: Error) => void): void;
}

export interface GrpcClient {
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
  ): Duplex<Request, Response>;
}

export interface Pool {
  readonly mockImpl?: unknown;
  exec(service: string, method: string, payload: never, options?: object): Promise<unknown>;
  withConnection<R>(service: string, use: (connection: { client: GrpcClient; metadata: Metadata }) => R): Promise<R>;
}

export function poolOf(client: Etcd3): Pool {
  return (client as unknown as { pool: Pool }).pool;
}
