/** Certificates for TLS, each as PEM text or bytes. */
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
   * Channel options for `@grpc/grpc-js`, which override Ratchet's own.
   * @default {{}}
   */
  grpcOptions?: Record<string, string | number>;
}
