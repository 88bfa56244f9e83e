import type { IOptions } from "etcd3";
import { checkDuration } from "../options.ts";
import { protect, rotateAddresses } from "./channel_hooks.ts";
import type { GrpcClient, Method, Pool } from "./grpc.ts";

const DIAL_TIMEOUT_MS = 5000;
const SERVICES = ["KV", "Lease", "Watch", "Auth"] as const;

/** Such as `"KV.range"`. */
export type MethodName = `${typeof SERVICES[number]}.${string}`;

const CHANNEL_DEFAULTS = {
  "grpc.enable_retries": 0, // Only the guard may decide that a request is sent again.
  "grpc.enable_channelz": 0,
  "grpc.max_receive_message_length": 512 * 1024 * 1024,
  "grpc-node.flow_control_window": 16 * 1024 * 1024,
  "grpc.initial_reconnect_backoff_ms": 100,
  "grpc.max_reconnect_backoff_ms": 500,
  "grpc.dns_min_time_between_resolutions_ms": 500,
  "grpc.keepalive_time_ms": 10_000, // etcd hangs up on clients that ping more often than every 5 s.
  "grpc.keepalive_timeout_ms": 5000,
};

/** The caller's options over the defaults. A channel never shares connections, so no change here reaches another's. */
export function channelOptions({ grpcOptions }: IOptions): IOptions["grpcOptions"] {
  return { ...CHANNEL_DEFAULTS, ...grpcOptions, "grpc.use_local_subchannel_pool": 1 };
}

/** Makes gRPC channels with the client class, credentials and message types of npm:etcd3's pool. */
export class Dialer {
  readonly #services: Record<string, GrpcClient>;
  readonly #credentials: object;
  readonly #options: IOptions;
  readonly #timeoutMs: number;

  /** Also protects the channels that `pool` makes for itself. */
  constructor({ hosts }: Pool, options: IOptions) {
    this.#credentials = hosts[0].channelCredentials;
    this.#options = options;
    this.#timeoutMs = checkDuration("dialTimeout", options.dialTimeout || DIAL_TIMEOUT_MS);
    for (const host of hosts) {
      const getServiceClient = host.getServiceClient.bind(host);
      host.getServiceClient = (service) => protect(getServiceClient(service), this.#timeoutMs);
    }
    this.#services = Object.fromEntries(SERVICES.map((name) => [name, hosts[0].getServiceClient(name)]));
  }

  /** A channel for the calls of every service. Each `turn` starts at the next of the name's addresses. */
  dial(address: string, turn: number): GrpcClient {
    const Client = this.#services.KV.constructor as new (...args: unknown[]) => GrpcClient;
    const client = new Client(address, this.#credentials, channelOptions(this.#options));
    rotateAddresses(client, turn);
    return protect(client, this.#timeoutMs);
  }

  method<Request, Response>(name: MethodName): Method<Request, Response> {
    const [service, method] = name.split(".");
    return (this.#services[service] as unknown as Record<string, Method<Request, Response>>)[method];
  }
}
