import type { Certificates } from "../certificates.ts";
import type { ProcessControls } from "../process.ts";
import type { EtcdCluster } from "../etcd/mod.ts";
import type { ServerReply } from "../request.ts";

/** Options for {@linkcode startKubernetes}. */
export interface StartKubernetesOptions {
  /** The number of API servers over the one etcd. Default: 1. */
  apiServers?: number;
  /** The namespace to make. Default: `"ratchet"`. */
  namespace?: string;
  /** Installs Ratchet's CRD, and waits until every server serves it. Default: `true`. */
  installCrd?: boolean;
  /** More command-line flags for every API server. They override the launcher's. Default: none. */
  flags?: string[];
  /** More command-line flags for the etcd beneath them, such as a small quota. Default: none. */
  etcdFlags?: string[];
  /**
   * Passes each server's traffic with etcd through a proxy in this process, which `holdBehind` needs. Turn it off to
   * measure speed. Default: `true`.
   */
  etcdProxy?: boolean;
}

/** One user's store URL and kubeconfig for a {@linkcode KubernetesCluster}. */
export interface KubernetesAccess {
  /** A store URL that names the namespace, the kubeconfig and, if there are several, every API server. */
  readonly url: string;
  /** The path of the user's kubeconfig. */
  readonly kubeconfig: string;
}

/** A user who signs in with a bearer token. */
export interface KubernetesUser extends KubernetesAccess {
  /** The token in the user's kubeconfig. */
  readonly token: string;
}

/** One API server of a {@linkcode KubernetesCluster}. */
export interface KubernetesApiServer extends ProcessControls {
  /** Where clients reach it, as `https://host:port`. */
  readonly endpoint: string;
  /** A store URL for the administrator, on this server alone. */
  readonly url: string;
  /** Calls this server as the administrator. A body is sent as JSON, and a `PATCH` is a merge patch. */
  request<Body = unknown>(method: string, path: string, body?: unknown): Promise<ServerReply<Body>>;
  /**
   * Holds back its watches on etcd, so that its cache goes stale while its writes still work. Once the held events
   * fill gRPC's flow-control window (64 KiB or more), its other calls for that type stall too.
   */
  holdBehind(): Promise<void>;
  /** Delivers what was held, so that its cache catches up. */
  release(): Promise<void>;
}

/** Real Kubernetes API servers on loopback. `url` and `kubeconfig` are the administrator's. */
export interface KubernetesCluster extends KubernetesAccess, AsyncDisposable {
  /** The namespace that was made. */
  readonly namespace: string;
  /** Each API server's `https://host:port`. */
  readonly endpoints: string[];
  /** The API servers, in the order of `endpoints`. */
  readonly apiServers: KubernetesApiServer[];
  /** The etcd beneath them. */
  readonly etcd: EtcdCluster;
  /** The CA, and the administrator's client certificate. */
  readonly certificates: Certificates;
  /** Calls the first API server as the administrator. A body is sent as JSON, and a `PATCH` is a merge patch. */
  request<Body = unknown>(method: string, path: string, body?: unknown): Promise<ServerReply<Body>>;
  /**
   * Makes a user who has the rules of `role` in one namespace, by default the cluster's own, and no others. Every server
   * must be up to date.
   */
  createUser(role: { rules: readonly object[] }, options?: { namespace?: string }): Promise<KubernetesUser>;
  /** Ends every process and deletes the data. */
  stop(): Promise<void>;
}
