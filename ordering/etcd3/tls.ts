import { readFileSync } from "node:fs";
import { isIP } from "node:net";
import process from "node:process";
import { type ConnectionOptions, createSecureContext, type SecureContext } from "node:tls";
import type { IOptions } from "etcd3";
import { withVerification } from "../tls/verification.ts";
import type { Pool } from "./grpc.ts";

interface Credentials {
  _isSecure(): boolean;
  _createSecureConnector?(...args: unknown[]): { connectionOptions?: { servername?: string } };
}

interface CredentialsClass {
  createFromSecureContext(context: SecureContext, verify: Pick<ConnectionOptions, "checkServerIdentity">): Credentials;
}

/** Gives the pool's hosts credentials that verify a server as the store does. It must come before any channel is made. */
export function replaceCredentials({ hosts }: Pool, options: IOptions): void {
  const present = hosts[0].channelCredentials as Credentials;
  if (!present._isSecure()) return;
  const verified = withVerification(tlsOptionsOf(options));
  const { checkServerIdentity } = verified;
  const credentials = (present.constructor as unknown as CredentialsClass)
    .createFromSecureContext(createSecureContext(verified), { checkServerIdentity });
  omitAddressAsServerName(credentials);
  for (const host of hosts) host.channelCredentials = credentials;
}

/** What grpc-js would use. */
function tlsOptionsOf({ credentials }: IOptions): ConnectionOptions {
  const { GRPC_DEFAULT_SSL_ROOTS_FILE_PATH: defaultRoots, GRPC_SSL_CIPHER_SUITES: ciphers } = process.env;
  const ca = credentials?.rootCertificate ?? (defaultRoots ? readFileSync(defaultRoots) : undefined);
  return { ca, cert: credentials?.certChain ?? undefined, key: credentials?.privateKey ?? undefined, ciphers };
}

/**
 * grpc-js offers an IP address as the TLS server name, which the standard forbids and Deno refuses. Without a server
 * name, the certificate is checked against the address all the same.
 */
function omitAddressAsServerName(credentials: Credentials): void {
  const create = credentials._createSecureConnector?.bind(credentials);
  if (!create) return;
  credentials._createSecureConnector = (...args) => {
    const connector = create(...args);
    if (isIP(connector.connectionOptions?.servername ?? "")) delete connector.connectionOptions!.servername;
    return connector;
  };
}
