import type { KubeConfig } from "@kubernetes/client-node/dist/config.js";
import { quote } from "../../../../ordering/quote.ts";
import { InvalidError } from "../../../errors.ts";
import type { KubernetesOptions } from "../options.ts";
import { readKubeconfig } from "./kubeconfig_files.ts";

/** Where the driver points when it finds no configuration at all. */
const DRIVERS_GUESS = "http://localhost:8080";

export function loadKubeconfig({ kubeconfig, context }: KubernetesOptions): KubeConfig {
  for (const [name, value] of Object.entries({ kubeconfig, context })) {
    if (value === undefined || (typeof value === "string" && value !== "")) continue;
    throw new InvalidError(`${name} must be a string that is not empty, not ${quote(value)}`);
  }
  let client: KubeConfig;
  try {
    client = readKubeconfig(kubeconfig);
  } catch (error) {
    // The parser's message quotes the file, secrets and all. So would the path, if it is the file's text by mistake.
    const which = kubeconfig === undefined || /[\n{]/.test(kubeconfig) ? "" : ` ${quote(kubeconfig)}`;
    throw new InvalidError(`The kubeconfig${which} cannot be read: ${safeReasonOf(error) ?? "it is not well formed"}`);
  }

  const found = client.getCurrentCluster();
  if (kubeconfig === undefined && found?.server === DRIVERS_GUESS && !found.skipTLSVerify) {
    throw new InvalidError(
      "Found no kubeconfig or service account that may be read; set KUBECONFIG, or add ?kubeconfig=PATH",
    );
  }
  if (context !== undefined) client.setCurrentContext(context);
  if (!client.getCurrentCluster()) {
    const known = client.getContexts().map(({ name }) => quote(name)).join(", ") || "none";
    const wanted = quote(client.getCurrentContext() ?? "");
    throw new InvalidError(`The kubeconfig has no context ${wanted} that names a cluster. Its contexts: ${known}`);
  }
  return client;
}

export function serversOf(client: KubeConfig, { servers }: KubernetesOptions): URL[] {
  const cluster = client.getCurrentCluster()!;
  if (servers !== undefined && (!Array.isArray(servers) || servers.length === 0)) {
    throw new InvalidError("servers must be an array of one or more URLs");
  }
  return [...new Set<string>(servers ?? [cluster.server])].map((text) => {
    const url = URL.canParse(text) ? new URL(text) : undefined;
    if (!url || !/^https?:$/.test(url.protocol) || url.username || url.password || url.search || url.hash) {
      throw new InvalidError("An API server's URL must have the form https://HOST[:PORT][/PATH]");
    }
    if (url.protocol === "http:" && !cluster.skipTLSVerify) {
      throw new InvalidError(`${url.origin} has no TLS; use https, or set insecure-skip-tls-verify in the kubeconfig`);
    }
    return url;
  });
}

/** Such as `ENOENT`, or a flag that Deno wants: the only parts of a driver's error that are sure to hold no secret. */
export function safeReasonOf(error: unknown): string | undefined {
  const { code, name, message } = (error ?? {}) as { code?: unknown; name?: string; message: string };
  if (name === "NotCapable") return `Deno needs ${/(--allow-[a-z]+) flag$/.exec(message)?.[1] ?? "a permission"}`;
  return typeof code === "string" && /^E[A-Z_]+$/.test(code) ? code : undefined;
}
