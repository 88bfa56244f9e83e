import { OptionNames } from "../../../ordering/option_names.ts";

/** Certificates for TLS, each as PEM text or bytes, or as a file that is read again for each new connection. */
export interface EtcdTls {
  /**
   * The authority that signed the servers' certificates.
   * @default {the system's}
   */
  ca?: string | Uint8Array;
  /**
   * The client's certificate. It comes with `key`.
   * @default {none}
   */
  cert?: string | Uint8Array;
  /**
   * The client's private key.
   * @default {none}
   */
  key?: string | Uint8Array;
  /**
   * The path of a file that holds `ca`.
   * @default {none}
   */
  caFile?: string;
  /**
   * The path of a file that holds `cert`.
   * @default {none}
   */
  certFile?: string;
  /**
   * The path of a file that holds `key`.
   * @default {none}
   */
  keyFile?: string;
}

/** Options for the etcd backend. */
export interface EtcdOptions {
  /**
   * Turns TLS on, as `etcds://` and `https://` endpoints also do.
   * @default {no TLS}
   */
  tls?: EtcdTls;
  /**
   * The user to log in as. It comes with `password`.
   * @default {none}
   */
  username?: string;
  /**
   * The user's password.
   * @default {none}
   */
  password?: string;
  /**
   * Put before every stored key, exactly as written, such as `team-a/`. A role then needs only that prefix.
   * @default {""}
   */
  prefix?: string;
  /**
   * Calls that are waiting at the same moment share one request.
   * @default {true}
   */
  coalesce?: boolean;
  /**
   * Each write request also sets a key of this client's own, which tells what became of it if its reply is lost.
   * @default {true}
   */
  receipts?: boolean;
  /**
   * Follows the cluster's member list, so that the store outlives the members that it was given.
   * @default {false}
   */
  discover?: boolean;
  /**
   * gRPC channel options. The store honours those for keepalive, message sizes, proxies and server names, and
   * `EtcdBackend.client` gets them all.
   * @default {{}}
   */
  grpcOptions?: Record<string, string | number>;
}

/** Options for `EtcdBackend`. */
export interface EtcdBackendOptions extends EtcdOptions {
  /** The members, each as `HOST:PORT`, `[IPV6]:PORT` or an `http://` or `https://` URL. The first is tried first. */
  endpoints: readonly string[];
}

const TLS_OPTIONS = new OptionNames(["ca", "cert", "key", "caFile", "certFile", "keyFile"]);
const OPTIONS = new OptionNames([
  "endpoints",
  "tls",
  "username",
  "password",
  "prefix",
  "coalesce",
  "receipts",
  "discover",
  "grpcOptions",
]);

/** Refuses a near miss of an option's name. */
export function checkOptionNames(options: EtcdOptions | undefined): void {
  OPTIONS.check(options);
  TLS_OPTIONS.check(options?.tls);
}
