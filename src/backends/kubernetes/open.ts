import type { Backend } from "../../backend.ts";
import { checkFields } from "../../resource/fields.ts";
import { KubernetesBackend } from "./backend.ts";
import type { KubernetesOptions } from "./options.ts";
import { parseUrl } from "./url.ts";

export function openKubernetes(url: string, options: KubernetesOptions = {}): Backend {
  checkFields("Kubernetes options", options, ["kubeconfig", "context", "servers", "hash"]);
  return new KubernetesBackend({ ...options, ...parseUrl(url) });
}
