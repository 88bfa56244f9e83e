import type { Backend } from "../../backend.ts";
import { InvalidError } from "../../errors.ts";
import { checkFields } from "../../resource/fields.ts";
import { KubernetesBackend } from "./backend.ts";
import type { KubernetesBackendOptions, KubernetesOptions } from "./options.ts";

const FORM = "kubernetes://NAMESPACE[?kubeconfig=PATH&context=NAME&server=URL&hash=sha1|sha256]";
const SINGLE_PARAMETERS = ["kubeconfig", "context", "hash"];

/** Makes the backend for a `kubernetes://` URL. The URL's parameters override `options`. */
export function openKubernetes(url: string, options: KubernetesOptions = {}): Backend {
  checkFields("Kubernetes options", options, ["kubeconfig", "context", "servers", "hash"]);
  return new KubernetesBackend({ ...options, ...parseUrl(url) });
}

/** Parses a `kubernetes://` URL into options. Errors leave the URL out, in case someone has put a token in it. */
export function parseUrl(url: string): KubernetesBackendOptions {
  const match = /^kubernetes:\/\/([\w.-]+)\/?(?:\?([^#]*))?$/i.exec(url);
  if (!match) throw new InvalidError(`A Kubernetes URL has the form ${FORM}`);

  const single: Record<string, string> = {};
  const servers: string[] = [];
  for (const [name, value] of new URLSearchParams(match[2])) {
    if (name === "server") servers.push(value);
    else if (SINGLE_PARAMETERS.includes(name) && !(name in single)) single[name] = value;
    else throw new InvalidError(`The Kubernetes URL has an unknown or repeated parameter; its form is ${FORM}`);
  }
  return { ...single, ...(servers.length > 0 && { servers }), namespace: match[1] };
}
