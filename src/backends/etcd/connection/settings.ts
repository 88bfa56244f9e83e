import { isIP, isIPv6 } from "node:net";
import { resolve } from "node:path";
import { checkServerIdentity, type ConnectionOptions } from "node:tls";
import { messageOf } from "../../../../ordering/quote.ts";
import { EndpointError, InvalidError } from "../../../errors.ts";
import { hostPortOf } from "../../../transport/addresses.ts";
import type { Route } from "../../../transport/dialer.ts";
import { firstVariable } from "../../../transport/permissions.ts";
import type { EtcdOptions, EtcdTls } from "../options.ts";
import { loadCertificates } from "./certificates.ts";
import { type GrpcSettings, grpcSettings, proxyFor } from "./grpc_options.ts";

const DEFAULT_PORT = 2379;
const ENDPOINT = /^(?:(https?):\/\/)?(?:\[([0-9a-f:.]+)\]|([a-z0-9_][a-z0-9_.-]{0,252}))(?::([0-9]{1,5}))?\/?$/i;

/** How to reach the members of one cluster. */
export interface ConnectionSettings {
  /** Each as `HOST:PORT`. */
  readonly addresses: readonly string[];
  /** Absent for plain connections. */
  readonly tls: EtcdTls | undefined;
  readonly login: { readonly username: string; readonly password: string } | undefined;
  readonly grpc: GrpcSettings;
}

/** Checks endpoints and credentials. No message quotes any of them. */
export function connectionSettings(endpoints: readonly string[], options: EtcdOptions): ConnectionSettings {
  if (!Array.isArray(endpoints) || endpoints.length === 0) throw new InvalidError("Give at least one etcd endpoint");
  const parsed = endpoints.map((text, index) => {
    const endpoint = parseEndpoint(text);
    if (endpoint) return endpoint;
    throw new InvalidError(`etcd endpoint ${index + 1} must be HOST:PORT or [IPV6]:PORT, with or without https://`);
  });
  const secure = options.tls !== undefined || parsed.some(({ scheme }) => scheme === "https");
  if (secure && parsed.some(({ scheme }) => scheme === "http")) {
    throw new InvalidError("An http:// endpoint cannot be used together with TLS");
  }
  return {
    addresses: [...new Set(parsed.map(({ address }) => address))],
    tls: secure ? checkTls(options.tls ?? {}) : undefined,
    login: checkLogin(options),
    grpc: grpcSettings(options.grpcOptions),
  };
}

/** Gives `undefined` for what is no endpoint. */
export function parseEndpoint(text: string): { scheme?: string; address: string } | undefined {
  const [, scheme, ipv6, name, digits] = (typeof text === "string" && ENDPOINT.exec(text)) || [];
  const port = Number(digits ?? DEFAULT_PORT);
  const address = `${ipv6 ? `[${ipv6}]` : name}:${port}`;
  if ((ipv6 ? !isIPv6(ipv6) : !name) || port < 1 || !URL.canParse(`http://${address}`)) return undefined;
  return { scheme: scheme?.toLowerCase(), address };
}

/** The proxy and the certificates for one dial, as they are now. */
export function routeTo(server: URL, { tls, grpc }: ConnectionSettings): Route {
  const proxy = grpc.useProxy ? proxyFor(hostPortOf(server).host) : undefined;
  if (!tls) return { proxy };
  const caFile = tls.caFile ?? (tls.ca === undefined ? firstVariable("GRPC_DEFAULT_SSL_ROOTS_FILE_PATH") : undefined);
  const ciphers = firstVariable("GRPC_SSL_CIPHER_SUITES");
  try {
    const certificates = loadCertificates({ ...tls, caFile });
    return { proxy, tls: { ...certificates, ...expectName(grpc.serverName), ...(ciphers && { ciphers }) } };
  } catch (error) {
    // The files were sound at first, so they are probably being replaced, one after another.
    throw new EndpointError(messageOf(error));
  }
}

function expectName(name: string | undefined): ConnectionOptions {
  if (name === undefined) return {};
  const host = parseEndpoint(name)?.address.replace(/^\[|\]?:[0-9]+$/g, "") ?? name;
  return isIP(host) ? { checkServerIdentity: (_, cert) => checkServerIdentity(host, cert) } : { servername: host };
}

/** Fixes what the caller may go on to change: its buffers, and the directory that its paths start from. */
function checkTls(tls: EtcdTls): EtcdTls {
  const loaded = loadCertificates(tls);
  return Object.fromEntries((["ca", "cert", "key"] as const).map((name) => {
    const path = tls[`${name}File`];
    return path === undefined ? [name, loaded[name]] : [`${name}File`, resolve(path)];
  }));
}

function checkLogin({ username, password }: EtcdOptions): ConnectionSettings["login"] {
  if (username === undefined && password === undefined) return undefined;
  if (typeof username === "string" && username !== "" && typeof password === "string") return { username, password };
  throw new InvalidError("Give both a user name and a password for etcd, or neither");
}
