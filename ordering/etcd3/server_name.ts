import { isIP } from "node:net";
import type { Etcd3 } from "etcd3";
import { poolOf } from "./grpc.ts";

interface Credentials {
  _createSecureConnector?(...args: unknown[]): { connectionOptions?: { servername?: string } };
}

/**
 * grpc-js offers an IP address as the TLS server name, which the standard forbids and Deno refuses. Without a server
 * name, the certificate is checked against the address all the same.
 */
export function omitAddressAsServerName(client: Etcd3): void {
  const { hosts: [{ channelCredentials }] } = poolOf(client) as unknown as {
    hosts: { channelCredentials: Credentials }[];
  };
  const create = channelCredentials._createSecureConnector?.bind(channelCredentials);
  if (!create) return;
  channelCredentials._createSecureConnector = (...args) => {
    const connector = create(...args);
    if (isIP(connector.connectionOptions?.servername ?? "")) delete connector.connectionOptions!.servername;
    return connector;
  };
}
