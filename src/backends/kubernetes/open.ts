import type { Backend } from "../../backend.ts";
import { InvalidError } from "../../errors.ts";
import { checkFields } from "../../resource/fields.ts";
import { KubernetesBackend } from "./backend.ts";
import { type KubernetesBackendOptions, type KubernetesOptions, OPTION_NAMES } from "./options.ts";

const FORM = "kubernetes://NAMESPACE[?kubeconfig=PATH&context=NAME&server=URL&hash=sha1|sha256&singleHash=true]";
const SINGLE_PARAMETERS = ["kubeconfig", "context", "hash", "singleHash"];

/** Makes the backend for a `kubernetes://` URL. The URL's parameters override `options`. */
export function openKubernetes(url: string, options: KubernetesOptions = {}): Backend {
  checkFields("Kubernetes options", options, OPTION_NAMES);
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
  const { singleHash, ...texts } = single;
  if (singleHash !== undefined && singleHash !== "true" && singleHash !== "false") {
    throw new InvalidError("singleHash in a Kubernetes URL must be true or false");
  }
  return {
    ...texts,
    ...(servers.length > 0 && { servers }),
    ...(singleHash && { singleHash: singleHash === "true" }),
    namespace: match[1],
  };
}
