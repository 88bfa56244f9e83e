import { EndpointError, InvalidError, UnsupportedError } from "../../../errors.ts";
import type { Connection } from "../connection/connection.ts";
import { ON_PRIMARY } from "../connection/statement.ts";
import type { Survey } from "../connection/survey.ts";
import { sqlStateOf } from "../errors.ts";
import { MIGRATIONS } from "./migrations/mod.ts";
import { migrationScript } from "./script.ts";

const FORMAT = 1;
const OLDEST_SERVER = 14;
/** In either, Postgres stores UTF-8 as it comes. */
const ENCODINGS = ["UTF8", "SQL_ASCII"];
/** That a schema, table, function, type or row of the catalog is there already. */
const DUPLICATES = ["42P06", "42P07", "42723", "42710", "23505"];
/** After a migration has failed, the store works on the old schema for this long before it tries again. */
const MIGRATION_REST_MS = 60_000;

/** The script must see what a rival made while it waited for its turn. Its work is small, and its waits are bounded. */
const SCRIPT_SETTINGS = `SET TRANSACTION ISOLATION LEVEL READ COMMITTED;
SET LOCAL lock_timeout = '2s'; SET LOCAL statement_timeout = 0;`;

const IS_RESTORING = `SELECT EXISTS (
  SELECT FROM pg_stat_activity WHERE application_name = 'pg_restore' AND datname = current_database()) ${ON_PRIMARY}`;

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

export function emptyTablesError(schema: string): EndpointError {
  return new EndpointError(
    `has the tables of the schema "${schema}", but they are empty, as after a TRUNCATE or a restore without data. ` +
      "Restore their rows, or drop the schema and open a new store",
  );
}

/** Makes and migrates the schema of one backend, on whichever of its hosts is the primary. */
export class Installer {
  readonly #schema: string;
  /** Tables that have gone are probably being restored, and new ones in their place would spoil that. */
  #hasSeenTables = false;
  #restUntil = 0;

  constructor(schema: string) {
    this.#schema = schema;
  }

  /** Whether a connection's last survey found a schema that can be used. */
  isReady({ tables }: Survey): boolean {
    if (tables === "whole" || tables === "partial") this.#hasSeenTables = true;
    return tables === "whole";
  }

  /** Looks again, makes the schema if this is the time for that, and throws unless it can be used. */
  async prepare(connection: Connection): Promise<void> {
    const schema = this.#schema;
    await connection.surveyAgain();
    checkServer(connection.survey);
    const clash = connection.survey.tables === "none" ? await this.#install(connection) : undefined;
    const { tables } = connection.survey;
    if (tables === "none" || tables === "foreign") {
      const reason = clash?.message ?? `it has another table named "head"`;
      throw new InvalidError(`The Postgres schema "${schema}" is in other use: ${reason}. Choose another schema`);
    }
    const isReady = this.isReady(connection.survey);
    const [[format]] = await connection.query(`SELECT (SELECT format FROM "${schema}".head) ${ON_PRIMARY}`);
    if (format === null) throw emptyTablesError(schema);
    checkFormat(Number(format));
    if (isReady) return;
    throw new EndpointError(`has only part of the schema "${schema}": a restore is under way, or has failed`);
  }

  shouldMigrate({ migration, mayMigrate }: Survey): boolean {
    return migration < MIGRATIONS.length && mayMigrate && performance.now() >= this.#restUntil;
  }

  /** Brings the schema up to date. If the server refuses, the old functions go on working. */
  async migrate(connection: Connection): Promise<void> {
    await this.prepare(connection);
    if (!this.shouldMigrate(connection.survey)) return;
    try {
      await this.#runScript(connection);
    } catch (error) {
      if (connection.isBroken) throw error;
      this.#restUntil = performance.now() + MIGRATION_REST_MS;
    }
    await connection.surveyAgain();
  }

  /** Gives the server's error if something else is in the way. */
  async #install(connection: Connection): Promise<Error | undefined> {
    const schema = this.#schema;
    if (!connection.survey.isPrimary) throw new EmptyReplicaError(schema);
    if (this.#hasSeenTables) {
      throw new EndpointError(
        `no longer has the schema "${schema}". Restore it, or open a new store to make an empty one`,
      );
    }
    const [[isRestoring]] = await connection.query(IS_RESTORING);
    if (isRestoring === "t") {
      throw new EndpointError(`has no schema "${schema}", and gets none while pg_restore runs`, { transient: true });
    }
    let clash: Error | undefined;
    try {
      await this.#runScript(connection);
    } catch (error) {
      if (!DUPLICATES.includes(sqlStateOf(error)!)) throw error;
      clash = error as Error;
    }
    await connection.surveyAgain();
    return clash;
  }

  async #runScript(connection: Connection): Promise<void> {
    await connection.run({ text: `${SCRIPT_SETTINGS}\n${migrationScript(this.#schema)}`, commits: true });
  }
}

function checkServer({ version, encoding }: Survey): void {
  if (version < OLDEST_SERVER * 10_000) {
    throw new UnsupportedError(`The Postgres backend needs Postgres ${OLDEST_SERVER} or later`);
  }
  if (!ENCODINGS.includes(encoding)) {
    throw new UnsupportedError(`The Postgres database has the encoding ${encoding}. Use one that has UTF8`);
  }
}
