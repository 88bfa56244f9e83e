import { EndpointError, InvalidError, UnsupportedError } from "../../../errors.ts";
import type { Connection } from "../connection/connection.ts";
import { SqlState, sqlStateOf } from "../errors.ts";
import { postgresSchema } from "./mod.ts";
import { FORMAT } from "./tables.ts";

const OLDEST_SERVER = 14;
/** In either, Postgres stores UTF-8 as it comes. */
const ENCODINGS = ["UTF8", "SQL_ASCII"];
/** That a schema, table, function or row of the catalog is there already. */
const DUPLICATES = ["42P06", "42P07", "42723", "23505"];

/** A replica has not replayed the making of the schema. To a serializable read, it is simply at revision 0. */
export class EmptyReplicaError extends EndpointError {
  override name = EndpointError.name;

  constructor(schema: string) {
    super(`is a replica that has no schema "${schema}" yet. The first call to the primary makes it`);
  }
}

export function checkFormat(format: number): void {
  if (format === FORMAT) return;
  throw new UnsupportedError(
    `The Postgres schema has format ${format}, and this release of Ratchet knows only format ${FORMAT}. Upgrade Ratchet`,
  );
}

/** Makes the schema unless it is there, also if another process is doing the same. */
export async function installSchema(connection: Connection, schema: string): Promise<void> {
  const [[isReplica, encoding, version]] = await connection.query(
    "SELECT pg_is_in_recovery(), current_setting('server_encoding'), current_setting('server_version_num')",
  );
  if (Number(version) < OLDEST_SERVER * 10_000) {
    throw new UnsupportedError(`The Postgres backend needs Postgres ${OLDEST_SERVER} or later`);
  }
  if (!ENCODINGS.includes(encoding!)) {
    throw new UnsupportedError(`The Postgres database has the encoding ${encoding}. Use one that has UTF8`);
  }
  let clash: Error | undefined;
  if (isReplica === "f") {
    await connection.query(postgresSchema({ schema })).catch((error) => {
      // Under REPEATABLE READ, the script does not see what a rival made while it waited for its turn.
      if (!DUPLICATES.includes(sqlStateOf(error)!)) throw error;
      clash = error;
    });
  }
  const rows = await connection.query(`SELECT to_jsonb(head) ->> 'format' FROM "${schema}".head`).catch((error) => {
    if (sqlStateOf(error) !== SqlState.noTable) throw error;
  });
  if (rows?.[0]?.[0]) return checkFormat(Number(rows[0][0]));
  if (isReplica === "t") throw new EmptyReplicaError(schema);
  const reason = clash?.message ?? `it has another table named "head"`;
  throw new InvalidError(`The Postgres schema "${schema}" is in other use: ${reason}. Choose another schema`);
}
