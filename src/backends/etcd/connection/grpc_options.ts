/** The gRPC channel options and environment variables that mean something on Ratchet's transport. */
import { quote } from "../../../../ordering/quote.ts";
import { InvalidError } from "../../../errors.ts";
import { HTTP2_DEFAULTS, type Http2Options } from "../../../transport/http2_connection.ts";
import { firstVariable } from "../../../transport/permissions.ts";
import { isInNoProxyList } from "../../../transport/proxy.ts";
import type { EtcdOptions } from "../options.ts";

const DEFAULT_MAX_RECEIVE_BYTES = 512 * 1024 * 1024;
/** etcd hangs up on a client that pings more often than every 5 s, unless it has sent data in between. */
const SHORTEST_PING_INTERVAL_MS = 6000;

export interface GrpcSettings {
  readonly http2: Http2Options;
  readonly userAgent: string;
  /** Sent in place of the member's address. */
  readonly authority: string | undefined;
  /** The name that the server's certificate must have, in place of the member's. */
  readonly serverName: string | undefined;
  readonly useProxy: boolean;
  readonly maxSendBytes: number;
  readonly maxReceiveBytes: number;
}

export function grpcSettings(options: EtcdOptions["grpcOptions"]): GrpcSettings {
  /** gRPC spells "no limit" as -1. */
  const limit = (name: string, otherwise: number) => {
    const value = Number(options?.[name] ?? otherwise);
    if (Number.isNaN(value)) throw new InvalidError(`grpcOptions[${quote(name)}] must be a number`);
    return value > 0 ? value : Infinity;
  };
  const text = (name: string) => {
    const value = String(options?.[name] ?? "");
    if (/[^ -~]/.test(value)) throw new InvalidError(`grpcOptions[${quote(name)}] must be printable ASCII`);
    return value || undefined;
  };
  const pingAfterMs = limit("grpc.keepalive_time_ms", HTTP2_DEFAULTS.pingAfterMs);
  return {
    http2: {
      ...HTTP2_DEFAULTS,
      pingAfterMs,
      pingAgainMs: Math.max(pingAfterMs, SHORTEST_PING_INTERVAL_MS),
      pingTimeoutMs: limit("grpc.keepalive_timeout_ms", HTTP2_DEFAULTS.pingTimeoutMs),
      idleMs: limit("grpc.client_idle_timeout_ms", HTTP2_DEFAULTS.idleMs),
      windowBytes: limit("grpc-node.flow_control_window", HTTP2_DEFAULTS.windowBytes),
      maxSessionMegabytes: Math.min(limit("grpc-node.max_session_memory", HTTP2_DEFAULTS.maxSessionMegabytes), 2 ** 20),
    },
    userAgent: [text("grpc.primary_user_agent"), "ratchet", text("grpc.secondary_user_agent")].join(" ").trim(),
    authority: text("grpc.default_authority"),
    serverName: text("grpc.ssl_target_name_override"),
    useProxy: Number(options?.["grpc.enable_http_proxy"] ?? 1) !== 0,
    maxSendBytes: limit("grpc.max_send_message_length", Infinity),
    maxReceiveBytes: limit("grpc.max_receive_message_length", DEFAULT_MAX_RECEIVE_BYTES),
  };
}

/** The proxy that the environment names for a host. Like gRPC, this ignores any but an `http:` one. */
export function proxyFor(host: string): URL | undefined {
  const text = firstVariable("grpc_proxy", "https_proxy", "http_proxy");
  if (text === undefined || isInNoProxyList(firstVariable("no_grpc_proxy", "no_proxy") ?? "", host)) return undefined;
  const proxy = URL.canParse(text) ? new URL(text) : undefined;
  return proxy?.protocol === "http:" ? proxy : undefined;
}
