import { percentDecoder, splitAt } from "../../url_parts.ts";
import { malformed } from "./errors.ts";
import { isGuard, isKnown, type Pair } from "./parameters.ts";

const MAX_URL_LENGTH = 64 * 1024;
const URL_PARTS = /^(?:jdbc:)?postgres(?:ql)?(?:\+\w+)?:\/\/(?:([^/?#]*)@)?([^/?#@]*)(?:\/([^/?#@]*))?(?:\?([^#]*))?$/i;
const HOST_PARTS = /^(?:\[([0-9a-f:.]+)\]|([^:[\]]*))(?::(.*))?$/i;
const decode = percentDecoder(malformed);

/** One item of the list before the path. Either part may be empty. */
export interface ListedHost {
  readonly name: string;
  readonly port: string;
}

export interface UrlParts {
  readonly hosts: ListedHost[];
  /** The user, the password and the database, under the names that they would have in the query. */
  readonly login: Pair[];
  readonly query: Pair[];
}

/** Takes a URL apart and decodes it, by hand since `URL` cannot take a list of hosts. */
export function splitUrl(url: string): UrlParts {
  const match = typeof url === "string" && url.length <= MAX_URL_LENGTH && URL_PARTS.exec(url);
  if (!match) throw malformed("is malformed");
  const [, login = "", hosts, path = "", query = ""] = match;
  const [user, password = ""] = splitAt(login, ":");
  checkSeparators(path);
  return {
    hosts: hosts.split(",").map(splitHost),
    login: [["user", decode(user)], ["password", decode(password)], ["dbname", decode(path)]],
    query: query.split("&").filter((pair) => pair !== "").map(splitPair),
  };
}

function splitHost(text: string): ListedHost {
  const match = HOST_PARTS.exec(text);
  if (!match) throw malformed("has a malformed host");
  const [, bracketed, plain, port = ""] = match;
  return { name: bracketed ?? decode(plain), port };
}

function splitPair(text: string): Pair {
  const [encodedName, value] = splitAt(text, "=");
  const name = decode(encodedName);
  // It is probably the end of a password that holds a "?", whose start would then pass for a host and a port.
  if (text.includes("@") && !isKnown(name)) throw malformed("is malformed");
  if (name !== "password" && name !== "sslpassword") checkSeparators(text);
  return [name, value && decode(value)];
}

/** After the wrong separator, a parameter would be lost in its neighbour's value, and might be shown with it. */
function checkSeparators(text: string): void {
  for (const [, name] of text.matchAll(/[?;&](\w+)=/g)) {
    if (isGuard(name)) throw malformed(`has the wrong separator before ${name}`);
  }
}
