import type { Certificates } from "../certificates.ts";
import type { ProcessControls } from "../process.ts";

/** Options for {@linkcode startEtcd}. */
export interface StartEtcdOptions {
  /** The number of members. Default: 1. */
  members?: number;
  /** The etcd to run. Default: `RATCHET_ETCD`, or the first in `KUBEBUILDER_ASSETS`, on PATH or in Ratchet's cache. */
  binary?: string;
  /** More command-line flags for every member. They override the launcher's. Default: none. */
  flags?: string[];
  /** Serves clients over TLS with a private CA, and can demand a certificate of them. Default: `false`. */
  tls?: boolean | { clientCertificates?: boolean };
  /** The loopback address to listen on. Default: `"127.0.0.1"`. */
  host?: "127.0.0.1" | "::1";
}

/** Options for {@linkcode EtcdCluster.addMember}. */
export interface AddMemberOptions {
  /** Adds a learner, which follows the log but has no vote. Default: `false`. */
  learner?: boolean;
}

/** An `etcd grpc-proxy` in front of an {@linkcode EtcdCluster}. */
export interface EtcdGrpcProxy extends ProcessControls {
  /** Where clients reach it, as `host:port`. */
  readonly endpoint: string;
  /** A store URL for the proxy. */
  readonly url: string;
}

/** One member of an {@linkcode EtcdCluster}. */
export interface EtcdMember extends ProcessControls {
  /** Its name in the cluster. */
  readonly name: string;
  /** Where clients reach it, as `host:port`. */
  readonly endpoint: string;
  /** A store URL for this member alone. */
  readonly url: string;
  /** Partitions it from its peers in both directions. Clients still reach it, and it goes stale. */
  cutOff(): Promise<void>;
  /** Lets it reach its peers again, and waits until it has caught up if it runs and there is a quorum. */
  heal(): Promise<void>;
}

/** A real etcd cluster on loopback. `url`, `endpoints` and `members` follow its membership. */
export interface EtcdCluster extends AsyncDisposable {
  /** A store URL that names every member. */
  readonly url: string;
  /** Each member's `host:port`. */
  readonly endpoints: string[];
  /** The server's version, such as `"3.4.23"`. */
  readonly version: string;
  /** The members, in the order of `endpoints`. */
  readonly members: EtcdMember[];
  /** With `tls`: the CA, and a client certificate for the user `root`. */
  readonly certificates?: Certificates;
  /** Makes a client certificate for another user. Needs `tls`. */
  issueCertificate(user: string): Certificates;
  /**
   * Makes a wholly new CA, and writes it and new certificates over the files of the old ones. Each member keeps to the
   * old CA until its next restart. Needs `tls`.
   */
  rotateCertificates(): void;
  /**
   * Adds a member, and waits until it is healthy. etcd refuses a change of voters until its members have been connected
   * for five seconds, so this may wait that long. Authentication must be off.
   */
  addMember(options?: AddMemberOptions): Promise<EtcdMember>;
  /** Removes a member from the cluster, and ends its process. It waits as `addMember` does. */
  removeMember(member: EtcdMember): Promise<void>;
  /** Starts an `etcd grpc-proxy` for the present voters, which serves plaintext and stops with the cluster. */
  startGrpcProxy(): Promise<EtcdGrpcProxy>;
  /** Waits until a member that is not cut off leads, and returns it. */
  leader(): Promise<EtcdMember>;
  /** Transfers the leadership to `member`. */
  moveLeader(member: EtcdMember): Promise<void>;
  /** Discards the history before `revision`, on every member that can reach the leader. */
  compact(revision: string | number | bigint): Promise<void>;
  /** Saves every member's data, and returns a name to pass to `restore`. The members pause for the copy. */
  backup(): Promise<string>;
  /** Restarts every member from a backup, which takes the revision back. The membership must be the same. */
  restore(backup: string): Promise<void>;
  /** Ends every process and deletes the data. */
  stop(): Promise<void>;
}
