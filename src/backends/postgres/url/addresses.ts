import { randomInt } from "node:crypto";
import { isIP } from "node:net";
import { formatHostPort, type HostPort } from "../../../transport/addresses.ts";
import { malformed } from "./errors.ts";
import { choiceOf, type Parameters } from "./parameters.ts";
import type { ListedHost } from "./syntax.ts";

const DEFAULT_PORT = "5432";

/** Where to connect. A host that starts with `/` is the folder of a Unix socket. */
export interface Address extends HostPort {
  /** The server's name for its certificate and the password file, if `hostaddr` has taken its place as the host. */
  readonly name?: string;
}

export function isUnixSocket({ host }: HostPort): boolean {
  return host.startsWith("/");
}

export function hasNames(listed: readonly ListedHost[]): boolean {
  return listed.some(({ name }) => name !== "");
}

/** Pairs up the lists of names, addresses and ports, and leaves out what comes twice. */
export function addressesOf(listed: readonly ListedHost[], parameters: Parameters): Address[] {
  const names = hasNames(listed) ? listed.map(({ name }) => name) : parameters.host?.split(",") ?? [];
  const ips = parameters.hostaddr?.split(",") ?? [];
  const count = Math.max(names.length, ips.length);
  if (count === 0) throw malformed("names no host, and PGHOST is not set");
  if (names.length > 0 && ips.length > 0 && names.length !== ips.length) {
    throw malformed("needs one hostaddr for each host");
  }
  const ownPorts = forEachHost(listed.map(({ port }) => port), count);
  const otherPorts = forEachHost((parameters.port ?? "").split(","), count);

  const addresses = new Map<string, Address>();
  for (let index = 0; index < count; index++) {
    const address = checkAddress(names[index], ips[index], ownPorts[index] || otherPorts[index] || DEFAULT_PORT);
    addresses.set(formatHostPort(address), address);
  }
  const isRandom = choiceOf(parameters, "load_balance_hosts", ["disable", "random"]) === "random";
  return isRandom ? shuffled([...addresses.values()]) : [...addresses.values()];
}

function forEachHost(ports: string[], count: number): string[] {
  if (ports.length === 1) return Array(count).fill(ports[0]);
  if (ports.length !== count) throw malformed("needs one port, or one for each host");
  return ports;
}

function checkAddress(name = "", ip = "", port: string): Address {
  if (ip && !isIP(ip)) throw malformed("has a hostaddr that is no IP address");
  const isLeftOut = ip !== "" && name === "";
  if (!isLeftOut && !/^(?:[\w.:-]+|\/\P{Cc}*)$/u.test(name)) throw malformed("has a malformed host");
  if (!/^[1-9]\d{0,4}$/.test(port) || Number(port) > 65_535) throw malformed("has a malformed port");
  return { host: ip || name, port: Number(port), ...ip && name && { name } };
}

function shuffled<T>(items: readonly T[]): T[] {
  const result: T[] = [];
  for (const item of items) result.splice(randomInt(result.length + 1), 0, item);
  return result;
}
