import { lastMigrationOf, TABLES } from "../schema/script.ts";
import type { Row } from "./exchange.ts";
import { ON_PRIMARY, type Statement } from "./statement.ts";

/**
 * What one connection has reached. A name may lead to another server each time, so none of this holds for the next
 * connection. It comes from the catalogs alone, and so needs no privilege and no particular schema.
 */
export interface Survey {
  readonly processId: number;
  /** Tells one run of one server from any other. */
  readonly server: string;
  readonly version: number;
  readonly encoding: string;
  /** It is neither a streaming replica nor a logical subscriber. */
  readonly isPrimary: boolean;
  readonly isSubscriber: boolean;
  readonly isReadOnly: boolean;
  /** A restore makes the primary keys last, so until then the tables are partial. */
  readonly tables: "none" | "foreign" | "partial" | "whole";
  /** The number of the last migration that the schema has. */
  readonly migration: number;
  readonly mayMigrate: boolean;
}

/** Its parameter is the name of the schema. */
export const SURVEY: Statement = {
  name: "survey",
  text: `SELECT pg_backend_pid(), date_part('epoch', pg_postmaster_start_time()),
  current_setting('server_version_num'), current_setting('server_encoding'),
  pg_is_in_recovery(), current_setting('transaction_read_only'), (
    SELECT json_build_object(
      'isOurs', (SELECT count(*) = 2 FROM pg_attribute WHERE attrelid = head.oid AND attname IN ('format', 'cluster')),
      'primaryKeys', (SELECT count(*) FROM pg_class JOIN pg_index ON indrelid = pg_class.oid AND indisprimary
        WHERE relnamespace = head.relnamespace AND relname = ANY ('{${TABLES}}')),
      'isSubscriber', EXISTS (SELECT FROM pg_subscription_rel WHERE srrelid = head.oid),
      'migration', ${lastMigrationOf("head.oid")},
      'mayMigrate', pg_has_role(head.relowner, 'USAGE') AND has_schema_privilege(head.relnamespace, 'CREATE'))
    FROM pg_class head JOIN pg_namespace ON pg_namespace.oid = head.relnamespace
    WHERE nspname = $1 AND head.relname = 'head'
  ) ${ON_PRIMARY}`,
};

interface Head {
  readonly isOurs: boolean;
  readonly primaryKeys: number;
  readonly isSubscriber: boolean;
  readonly migration: number;
  readonly mayMigrate: boolean;
}

export function parseSurvey([processId, server, version, encoding, isInRecovery, readOnly, json]: Row): Survey {
  const head: Head | undefined = json === null ? undefined : JSON.parse(json);
  const { isSubscriber = false, migration = 0, mayMigrate = false } = head ?? {};
  return {
    processId: Number(processId),
    server: server!,
    version: Number(version),
    encoding: encoding!,
    isPrimary: isInRecovery === "f" && !isSubscriber,
    isSubscriber,
    isReadOnly: readOnly === "on",
    tables: tablesOf(head),
    migration,
    mayMigrate,
  };
}

function tablesOf(head: Head | undefined): Survey["tables"] {
  if (!head) return "none";
  if (!head.isOurs) return "foreign";
  return head.primaryKeys === TABLES.length ? "whole" : "partial";
}
