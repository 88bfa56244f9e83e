import { Buffer } from "node:buffer";
import { createPrivateKey, createPublicKey, X509Certificate } from "node:crypto";
import { isIPv6 } from "node:net";
import type { IOptions } from "etcd3";
import { InvalidError } from "../../../errors.ts";
import type { EtcdOptions, EtcdTls } from "../options.ts";

const DEFAULT_PORT = 2379;
const ENDPOINT = /^(?:(https?):\/\/)?(?:\[([0-9a-f:.]+)\]|([a-z0-9_][a-z0-9_.-]{0,252}))(?::([0-9]{1,5}))?\/?$/i;

export interface Connection extends Omit<IOptions, "hosts"> {
  readonly hosts: string[];
}

/** Checks endpoints and credentials, and puts them in npm:etcd3's terms. No message quotes any of them. */
export function connectionFor(endpoints: readonly string[], options: EtcdOptions): Connection {
  if (!Array.isArray(endpoints) || endpoints.length === 0) throw new InvalidError("Give at least one etcd endpoint");
  const parsed = endpoints.map(parseEndpoint);
  const secure = options.tls !== undefined || parsed.some(({ scheme }) => scheme === "https");
  if (secure && parsed.some(({ scheme }) => scheme === "http")) {
    throw new InvalidError("An http:// endpoint cannot be used together with TLS");
  }
  return {
    hosts: [...new Set(parsed.map(({ address }) => (secure ? "https://" : "") + address))],
    credentials: options.tls && credentialsFor(options.tls),
    auth: loginFor(options),
    grpcOptions: options.grpcOptions,
  };
}

function parseEndpoint(text: string, index: number): { scheme?: string; address: string } {
  const [, scheme, ipv6, name, digits] = (typeof text === "string" && ENDPOINT.exec(text)) || [];
  const port = Number(digits ?? DEFAULT_PORT);
  if ((ipv6 ? !isIPv6(ipv6) : !name) || port < 1 || port > 65535) {
    throw new InvalidError(`etcd endpoint ${index + 1} must be HOST:PORT or [IPV6]:PORT, with or without https://`);
  }
  return { scheme: scheme?.toLowerCase(), address: `${ipv6 ? `[${ipv6}]` : name}:${port}` };
}

function credentialsFor({ ca, cert, key }: EtcdTls): IOptions["credentials"] {
  if ((cert === undefined) !== (key === undefined)) {
    throw new InvalidError("Give both tls.cert and tls.key, or neither");
  }
  if (ca === undefined && cert === undefined) return undefined;
  const rootCertificate = pem("ca", ca), certChain = pem("cert", cert), privateKey = pem("key", key);
  if (!areSound(rootCertificate, certChain, privateKey)) {
    throw new InvalidError("The TLS certificates cannot be read, or tls.key does not belong to tls.cert");
  }
  return { rootCertificate: rootCertificate!, certChain, privateKey };
}

/** Left to the handshake, these mistakes would look like a network failure. */
function areSound(ca: Buffer | undefined, cert: Buffer | undefined, key: Buffer | undefined): boolean {
  try {
    if (ca) new X509Certificate(ca);
    if (!cert || !key) return true;
    const publicKeys = [new X509Certificate(cert).publicKey, createPublicKey(createPrivateKey(key))];
    const [certified, owned] = publicKeys.map((one) => one.export({ type: "spki", format: "der" }));
    return certified.equals(owned);
  } catch {
    return false;
  }
}

function pem(name: string, content: string | Uint8Array | undefined): Buffer | undefined {
  if (content === undefined) return undefined;
  const bytes = typeof content === "string" || content instanceof Uint8Array ? Buffer.from(content) : undefined;
  if (bytes?.includes("-----BEGIN ")) return bytes;
  throw new InvalidError(`tls.${name} must be the content of a PEM file, not its path`);
}

function loginFor({ username, password }: EtcdOptions): IOptions["auth"] {
  if (username === undefined && password === undefined) return undefined;
  if (typeof username === "string" && username !== "" && typeof password === "string") return { username, password };
  throw new InvalidError("Give both a user name and a password for etcd, or neither");
}
