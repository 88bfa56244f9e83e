/** Options for the Kubernetes backend. The URL's parameters of the same meaning override them. */
export interface KubernetesOptions {
  /**
   * The path of a kubeconfig file.
   * @default {what kubectl would use, or else the pod's service account}
   */
  kubeconfig?: string;
  /**
   * The kubeconfig's context to use.
   * @default {its current context}
   */
  context?: string;
  /**
   * The URLs of the cluster's API servers, in order of preference. They all get the context's credentials.
   * @default {the context's server}
   */
  servers?: readonly string[];
  /**
   * The hash in the names of new objects. Every version of Radius finds `"sha1"`. Existing objects are read and
   * updated under either. A function replaces both, to test collisions: it gets the lower-cased id or the plain key,
   * and returns up to 40 hex digits.
   * @default {"sha1"}
   */
  hash?: "sha1" | "sha256" | ((id: string) => string);
  /**
   * Declares that every program that writes to the namespace creates objects under `hash`, so that no id is under both
   * names. A get of an existing entry then takes one request, and not two.
   * @default {false}
   */
  singleHash?: boolean;
}

/** The fields of {@linkcode KubernetesOptions}. */
export const OPTION_NAMES: readonly string[] = ["kubeconfig", "context", "servers", "hash", "singleHash"];

/** Options for the constructor of `KubernetesBackend`. */
export interface KubernetesBackendOptions extends KubernetesOptions {
  /** The namespace that holds the entries. It must exist. */
  namespace: string;
}
