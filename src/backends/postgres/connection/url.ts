import { InvalidError } from "../../../errors.ts";
import type { HostPort } from "../../../transport/addresses.ts";
import { firstVariable } from "../../../transport/permissions.ts";

const FORM = "postgres://USER:PASSWORD@HOST:PORT[,HOST:PORT…]/DATABASE[?sslmode=MODE&sslrootcert=PATH&schema=NAME]";
const MAX_URL_LENGTH = 64 * 1024;
const DEFAULT_PORT = "5432";

/** The URL's parameters, which but for `schema` are libpq's, and the variable that stands in for each. */
const VARIABLES = {
  host: "PGHOST",
  port: "PGPORT",
  user: "PGUSER",
  password: "PGPASSWORD",
  dbname: "PGDATABASE",
  sslmode: "PGSSLMODE",
  sslrootcert: "PGSSLROOTCERT",
  sslcert: "PGSSLCERT",
  sslkey: "PGSSLKEY",
  application_name: "PGAPPNAME",
  connect_timeout: "PGCONNECT_TIMEOUT",
  options: "PGOPTIONS",
  schema: undefined,
};

type Parameters = Partial<Record<keyof typeof VARIABLES, string>>;

/** What a URL and the environment say. A host that starts with `/` is the folder of a Unix socket. */
export interface PostgresUrl extends Omit<Parameters, "host" | "port"> {
  readonly addresses: HostPort[];
}

/**
 * Takes a URL apart, by hand since `URL` cannot take a list of hosts. A misplaced character can shift a password
 * anywhere, so errors quote nothing.
 */
export function parsePostgresUrl(url: string): PostgresUrl {
  const match = typeof url === "string" && url.length <= MAX_URL_LENGTH &&
    /^postgres(?:ql)?:\/\/(?:([^/?#]*)@)?([^/?#@]*)(?:\/([^/?#@]*))?(?:\?([^#@]*))?$/i.exec(url);
  if (!match) throw invalid("is malformed");
  const [, login = "", hosts, path = "", query] = match;
  const [user, password = ""] = splitAt(login, ":");

  const given: Parameters = { user: decode(user), password: decode(password), dbname: decode(path) };
  for (const pair of query ? query.split("&") : []) {
    const [name, value] = splitAt(pair, "=") as [keyof Parameters, string?];
    if (!Object.hasOwn(VARIABLES, name) || value === undefined) {
      throw invalid(`has a parameter that is not one of ${Object.keys(VARIABLES).join(", ")}`);
    }
    if (given[name] || (name === "host" && hosts)) throw invalid(`has ${name} twice`);
    given[name] = decode(value);
  }
  for (const [name, variable] of Object.entries(VARIABLES) as [keyof Parameters, string?][]) {
    given[name] ||= variable && firstVariable(variable);
  }

  const { host, port = DEFAULT_PORT, ...rest } = given;
  const listed = hosts ? hosts.split(",").map(splitAddress) : host?.split(",").map((name) => [name]);
  if (!listed) throw invalid("names no host, and PGHOST is not set");
  const ports = port.split(",");
  if (ports.length > 1 && ports.length !== listed.length) throw invalid("needs one port, or one for each host");
  return { ...rest, addresses: listed.map(([name, own], i) => checkAddress(name, own ?? ports[i] ?? ports[0])) };
}

function splitAddress(text: string): string[] {
  const [, bracketed, plain, port] = /^(?:\[([0-9a-f:.]+)\]|([^:[\]]+))(?::(.*))?$/i.exec(text) ?? [];
  return [bracketed ?? decode(plain ?? ""), port];
}

function checkAddress(host: string, port: string): HostPort {
  if (!/^(?:[\w.:-]+|\/\P{Cc}*)$/u.test(host)) throw invalid("has a malformed host");
  if (!/^[1-9]\d{0,4}$/.test(port) || Number(port) > 65_535) throw invalid("has a malformed port");
  return { host, port: Number(port) };
}

function splitAt(text: string, separator: string): [string, string?] {
  const at = text.indexOf(separator);
  return at < 0 ? [text] : [text.slice(0, at), text.slice(at + 1)];
}

function decode(text: string): string {
  let decoded: string;
  try {
    decoded = decodeURIComponent(text);
  } catch {
    throw invalid("has a bad %-escape");
  }
  // In the message that opens a session, a NUL would end one setting and begin another.
  if (decoded.includes("\0")) throw invalid("holds a NUL");
  return decoded;
}

export function invalid(problem: string): InvalidError {
  return new InvalidError(`The Postgres URL ${problem}. Its form is ${FORM}, with special characters %-encoded`);
}
