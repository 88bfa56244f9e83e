import type { Certificates } from "../certificates.ts";
import type { ProcessControls } from "../process.ts";

/** Options for {@linkcode startPostgres}. */
export interface StartPostgresOptions {
  /** The number of streaming replicas. Default: 0. */
  replicas?: number;
  /**
   * The `postgres` to run, with `initdb` and `pg_basebackup` beside it. Default: `RATCHET_POSTGRES`, or the first on
   * PATH, in Debian's place for it or in Ratchet's cache.
   */
  binary?: string;
  /** More server settings for every member. They override the launcher's, which turn `fsync` off. Default: none. */
  settings?: Record<string, string | number>;
  /** Takes clients only over TLS, with a private CA, and can demand a certificate of them. Default: `false`. */
  tls?: boolean | { clientCertificates?: boolean };
}

/** A PgBouncer in transaction mode, in front of one {@linkcode PostgresMember}. */
export interface PgBouncer extends ProcessControls {
  /** Where clients reach it, as `host:port`. */
  readonly endpoint: string;
  /** A store URL for it. */
  readonly url: string;
}

/** One server of a {@linkcode PostgresCluster}. Its `terminate` is a fast shutdown. */
export interface PostgresMember extends ProcessControls {
  /** Its name, which is also its `application_name` as a replica. */
  readonly name: string;
  /** Where clients reach it, as `host:port`. */
  readonly endpoint: string;
  /** A store URL for this member alone. */
  readonly url: string;
  /** Runs SQL as the superuser, by default in the store's database, and gives the rows. */
  query<Row = Record<string, unknown>>(sql: string, values?: unknown[], database?: string): Promise<Row[]>;
  /** Makes a replica go stale. It still receives the log, so promoting it loses nothing. */
  pauseReplay(): Promise<void>;
  /** Lets a paused replica go on. */
  resumeReplay(): Promise<void>;
  /** Disconnects a replica from the primary. Promoting it then loses the writes that were made meanwhile. */
  cutOff(): Promise<void>;
  /** Connects a replica to the primary again. */
  heal(): Promise<void>;
  /**
   * Makes a replica the primary, and points the other running replicas at it. One that was further ahead is rebuilt, as
   * by `rejoin`. The old primary is left as it is.
   */
  promote(): Promise<void>;
  /** Replaces its data with a copy of the primary's, and starts it as a replica. An old primary needs this. */
  rejoin(): Promise<void>;
  /** Starts a PgBouncer, which serves plaintext and stops with the cluster. */
  startPgBouncer(): Promise<PgBouncer>;
}

/** A real Postgres on loopback. Its URLs log in with SCRAM, as an ordinary role that owns one database. */
export interface PostgresCluster extends AsyncDisposable {
  /** A store URL that names every member, the replicas first, so that they serve the serializable reads. */
  readonly url: string;
  /** The server's version, such as `"15.18"`. */
  readonly version: string;
  /** Every member. The first began as the primary. */
  readonly members: PostgresMember[];
  /** The member that was last promoted, or else the first. */
  readonly primary: PostgresMember;
  /** The other members. */
  readonly replicas: PostgresMember[];
  /** With `tls`: the CA, and a client certificate for the role in `url`. */
  readonly certificates?: Certificates;
  /** A store URL for some `host:port`s, such as those of proxies, with more parameters, such as `schema`. */
  urlOf(endpoints: readonly string[], parameters?: Record<string, string>): string;
  /** Waits until the given replicas, by default all, have replayed what the primary has written so far. */
  caughtUp(replicas?: readonly PostgresMember[]): Promise<void>;
  /** Ends every process and deletes the data. */
  stop(): Promise<void>;
}
