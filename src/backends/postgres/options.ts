import type { HistoryOptions } from "../history.ts";

/** Options for the Postgres backend. Where the URL and the options both give something, the options win. */
export interface PostgresOptions extends HistoryOptions {
  /**
   * The schema that holds the tables.
   * @default {"ratchet"}
   */
  schema?: string;
  /**
   * The role's password, or a function that gives it for each new connection, as short-lived tokens need.
   * @default {the URL's, or else PGPASSWORD, or else the password file's}
   */
  password?: string | (() => string | Promise<string>);
  /**
   * On Deno, takes a server's X.509 version 1 certificate if its chain and dates are good. Nothing then proves that the
   * server has the certificate's key, so whoever can intercept the connection can pose as the server.
   * @default {false}
   */
  allowVersion1Certificate?: boolean;
  /**
   * The most connections to each host. Half of them are kept back for when others are stuck. A commit that waits for
   * a replica counts until it ends.
   * @default {8}
   */
  maxConnections?: number;
  /**
   * How often idle watches look for changes, in milliseconds. One query serves all of a store's watches.
   * @default {100}
   */
  pollMs?: number;
  /**
   * Calls that are waiting at the same moment share one statement.
   * @default {true}
   */
  coalesce?: boolean;
  /**
   * How many revisions stay readable.
   * @default {100000}
   */
  historyRevisions?: number;
  /**
   * About how many bytes of replaced and deleted values are kept. Past this, fewer revisions stay readable.
   * @default {268435456}
   */
  historyBytes?: number;
}

/** Options for `PostgresBackend`. */
export interface PostgresBackendOptions extends PostgresOptions {
  /** `postgres://USER:PASSWORD@HOST:PORT[,HOST:PORT…]/DATABASE`. The `PG*` variables fill in what it leaves out. */
  url: string;
}
