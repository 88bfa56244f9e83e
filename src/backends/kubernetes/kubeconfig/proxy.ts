import { isIP } from "node:net";
import { InvalidError } from "../../../errors.ts";
import { type HostPort, hostPortOf } from "../../../transport/addresses.ts";
import { firstVariable } from "../../../transport/permissions.ts";
import { isInNoProxyList } from "../../../transport/proxy.ts";

const PROXY_SCHEME = /^(?:https?|socks(?:4a?|5h?)?):$/;

/**
 * The proxy for a server: the cluster's `proxy-url`, or else the one that Go's rules pick from `HTTPS_PROXY`,
 * `HTTP_PROXY` and `NO_PROXY`. Throws `InvalidError` for a bad URL, without quoting it, since it may hold a password.
 */
export function proxyFor(server: URL, proxyUrl: string | undefined): URL | undefined {
  if (proxyUrl) return parseProxy(proxyUrl, "The kubeconfig's proxy-url");
  const variable = server.protocol === "https:" ? "HTTPS_PROXY" : "HTTP_PROXY";
  const text = firstVariable(variable, variable.toLowerCase());
  if (!text || isExempt(hostPortOf(server))) return undefined;
  return parseProxy(text.includes("://") ? text : `http://${text}`, variable);
}

function parseProxy(text: string, source: string): URL {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (url?.hostname && PROXY_SCHEME.test(url.protocol)) return url;
  throw new InvalidError(`${source} must be a URL that starts with http://, https:// or socks5://`);
}

function isExempt(target: HostPort): boolean {
  const { host } = target;
  if (host === "localhost" || isInNoProxyList("127.0.0.0/8,::1/128", host)) return true;
  const items = (firstVariable("NO_PROXY", "no_proxy") ?? "").toLowerCase().split(",");
  return items.some((item) => matches(item.trim(), target));
}

/** Whether an item of `NO_PROXY` covers a server. A name covers its subdomains, and with a leading dot only them. */
function matches(item: string, { host, port }: HostPort): boolean {
  if (item === "*" || item.includes("/")) return isInNoProxyList(item, host);
  const [, bracketed, plain, itemPort] = /^(?:\[(.+)\]|([^:]+))(?::([0-9]+))?$/.exec(item) ?? [];
  const name = bracketed ?? plain ?? item;
  if (itemPort !== undefined && Number(itemPort) !== port) return false;
  if (isIP(name)) return isInNoProxyList(`${name}/${isIP(name) === 4 ? 32 : 128}`, host);
  if (name === "" || isIP(host)) return false;
  const domain = name.replace(/^\*(?=\.)/, "");
  return domain.startsWith(".") ? host.endsWith(domain) : host === domain || host.endsWith(`.${domain}`);
}
