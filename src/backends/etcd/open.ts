import { InvalidError } from "../../errors.ts";
import { EtcdCluster } from "./cluster.ts";
import type { EtcdOptions, EtcdTls } from "./options.ts";
import { percentDecoder, splitAt } from "../url_parts.ts";

const FORM = "etcd[s]://[USER:PASSWORD@]HOST:PORT[,HOST:PORT…][?prefix=TEXT&ca=PATH&cert=PATH&key=PATH&discover=true]";
const PARAMETERS = ["prefix", "ca", "cert", "key", "discover"] as const;
const MAX_URL_LENGTH = 64 * 1024;
const decode = percentDecoder(invalid);

interface EtcdUrl extends Partial<Record<typeof PARAMETERS[number], string>> {
  readonly secure: boolean;
  readonly endpoints: string[];
  readonly username?: string;
  readonly password?: string;
}

/** Where the URL and the options both give something, the options win. */
export function openEtcd(url: string, options: EtcdOptions): EtcdCluster {
  const given = parseEtcdUrl(url);
  const { prefix = given.prefix, username = given.username, password = given.password } = options;
  const { discover = parseSwitch(given.discover) } = options;
  const tls = tlsOf(given, options.tls);
  return new EtcdCluster({ ...options, endpoints: given.endpoints, prefix, username, password, tls, discover });
}

function tlsOf(url: EtcdUrl, options: EtcdTls | undefined): EtcdTls | undefined {
  if (!url.secure && !options && (url.ca ?? url.cert ?? url.key) === undefined) return undefined;
  const tls = { ...options };
  for (const name of ["ca", "cert", "key"] as const) if (tls[name] === undefined) tls[`${name}File`] ??= url[name];
  return tls;
}

function parseSwitch(text = "false"): boolean {
  if (text !== "true" && text !== "false") throw invalid("has a switch that is neither true nor false");
  return text === "true";
}

/**
 * Takes a URL apart, by hand since `URL` cannot take a list of hosts. A misplaced character can shift a password
 * anywhere, so errors quote nothing but what is plainly a parameter's name.
 */
export function parseEtcdUrl(url: string): EtcdUrl {
  const match = url.length <= MAX_URL_LENGTH && /^etcd(s?):\/\/(?:([^?#]*)@)?([^?#@]+)(?:\?([^#@]*))?$/i.exec(url);
  if (!match) throw invalid("is malformed");
  const [, s, login, hosts, query] = match;

  const parameters: Record<string, string> = {};
  for (const pair of query ? query.split("&") : []) {
    const [name, value] = splitAt(pair, "=");
    if (!PARAMETERS.includes(name as never)) {
      throw invalid(`has an unknown parameter${isSafeToName(pair, hosts) ? `, "${name}"` : ""}`);
    }
    if (value === undefined) throw invalid(`has no value for ${name}`);
    if (name in parameters) throw invalid(`has ${name} twice`);
    parameters[name] = decode(value);
  }

  const [username, password] = login === undefined ? [] : splitAt(login, ":").map((part) => part && decode(part));
  return { ...parameters, secure: s !== "", endpoints: hosts.split(","), username, password };
}

/**
 * Whether a pair is a short word with a value, and follows real hosts. Anything else may be a pasted token, or the rest
 * of a password that has a "?" in it.
 */
function isSafeToName(pair: string, hosts: string): boolean {
  return /^[a-z][a-zA-Z_-]{0,23}=[^=]/.test(pair) && hosts.split(",").every((host) => /:[0-9]{1,5}$/.test(host));
}

function invalid(problem: string): InvalidError {
  return new InvalidError(`The etcd URL ${problem}. Its form is ${FORM}, with special characters %-encoded`);
}
