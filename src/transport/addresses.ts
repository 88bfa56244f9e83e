/** Host names and their addresses. */
import dns, { type LookupAddress, type LookupAllOptions } from "node:dns";
import { isIP, isIPv6, type LookupFunction } from "node:net";
import { isGranted } from "./permissions.ts";

/** A name or an address, without brackets, and a port. */
export interface HostPort {
  readonly host: string;
  readonly port: number;
}

const DEFAULT_PORTS: Record<string, number> = { "http:": 80, "https:": 443 }, SOCKS_PORT = 1080;

export function hostPortOf({ hostname, port, protocol }: URL): HostPort {
  return { host: hostname.replace(/^\[|\]$/g, ""), port: Number(port || (DEFAULT_PORTS[protocol] ?? SOCKS_PORT)) };
}

/** `HOST:PORT`, with an IPv6 address in brackets. */
export function formatHostPort({ host, port }: HostPort): string {
  return isIPv6(host) ? `[${host}]:${port}` : `${host}:${port}`;
}

/**
 * Resolves a name, and gives a `lookup` for `connect` that starts at the address after `previous`. Each dial thus
 * reaches another server, where the runtime would go back to the first that accepts, however broken it is. There is no
 * result where only the runtime's own lookup may be used.
 */
export async function lookupAfter({ host, port }: HostPort, previous?: string): Promise<LookupFunction | undefined> {
  if (isIP(host)) return undefined;
  const addresses = await new Promise<LookupAddress[]>((resolve, reject) => {
    // Deno checks the port against its permissions.
    const options = { all: true, port } as LookupAllOptions;
    dns.lookup(host, options, (error, found) => error ? reject(error) : resolve([...found]));
  });
  const isAllowed = ({ address }: LookupAddress) =>
    isGranted({ name: "net", host: formatHostPort({ host: address, port }) });
  if (!addresses.every(isAllowed)) return undefined;

  if (previous !== undefined) {
    // Sorted, since name servers shuffle their answers.
    addresses.sort((a, b) => a.address < b.address ? -1 : 1);
    addresses.push(...addresses.splice(0, addresses.findIndex(({ address }) => address === previous) + 1));
  }
  return (_host, _options, done) => queueMicrotask(() => done(null, addresses));
}
