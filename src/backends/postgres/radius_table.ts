import { ClusterError, EndpointError } from "../../errors.ts";
import { formatHostPort } from "../../transport/addresses.ts";
import { Connection } from "./connection/connection.ts";
import { checkSettings } from "./connection/settings.ts";
import { statementError } from "./errors.ts";

const ROWS_PER_FETCH = 200;

const SURVEY = `SELECT pg_is_in_recovery(),
  EXISTS (SELECT FROM pg_tables WHERE schemaname = $1 AND tablename = 'head'),
  (SELECT count(*) = 2 FROM pg_attribute
    WHERE attrelid = to_regclass('resources') AND attname IN ('original_id', 'resource_data'))`;

/** A database that may hold a store, or `resources`, the one table of Radius's own Postgres store. It only reads. */
export class SourceDatabase {
  private constructor(
    private readonly connection: Connection,
    readonly schema: string,
    readonly hasStore: boolean,
    readonly hasRadiusTable: boolean,
  ) {}

  /** Connects to the primary or, with `takesReplica`, to the first host that answers. `signal` cuts the connection. */
  static async open(url: string, takesReplica: boolean, signal: AbortSignal): Promise<SourceDatabase> {
    const settings = checkSettings({ url });
    const failures = [];
    for (const address of settings.addresses) {
      const connection = new Connection(address, settings);
      signal.addEventListener("abort", () => connection.destroy());
      try {
        await connection.open();
        const [[isReplica, hasStore, hasRadiusTable]] = await connection.query(SURVEY, [settings.schema]);
        if (isReplica === "t" && !takesReplica) throw new EndpointError("is a replica");
        return new SourceDatabase(connection, settings.schema, hasStore === "t", hasRadiusTable === "t");
      } catch (cause) {
        await connection.close();
        signal.throwIfAborted();
        const error = statementError(cause);
        if (!(error instanceof EndpointError)) throw error;
        failures.push({ endpoint: formatHostPort(address), error });
      }
    }
    throw new ClusterError("No host could serve the read:", failures);
  }

  /** The id and the JSON text of each of Radius's resources, from one snapshot. */
  async *radiusResources(): AsyncGenerator<{ id: string; json: string }> {
    const query = (sql: string) =>
      this.connection.query(sql).catch((error) => {
        throw statementError(error);
      });
    await query("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY");
    await query("DECLARE radius CURSOR FOR SELECT original_id, resource_data FROM resources ORDER BY id");
    for (let rows; (rows = await query(`FETCH ${ROWS_PER_FETCH} FROM radius`)).length > 0;) {
      for (const [id, json] of rows) yield { id: id ?? "", json: json ?? "null" };
    }
    await query("COMMIT");
  }

  close(): Promise<void> {
    return this.connection.close();
  }
}
