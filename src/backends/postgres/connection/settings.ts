import { quote } from "../../../../ordering/quote.ts";
import { InvalidError } from "../../../errors.ts";
import { formatHostPort, type HostPort } from "../../../transport/addresses.ts";
import { checkHistoryOptions, HISTORY_OPTIONS, type HistoryOptions } from "../../history.ts";
import type { PostgresBackendOptions } from "../options.ts";
import { checkSchemaName } from "../schema/mod.ts";
import { checkTls, type Tls } from "./tls.ts";
import { invalid, parsePostgresUrl } from "./url.ts";

/** The URL, the environment and the options, checked and with their defaults. */
export interface Settings extends Required<HistoryOptions> {
  readonly addresses: readonly HostPort[];
  /** What npm:pg needs to log in. It is a function so that no log of the settings shows the password. */
  login(): Login;
  readonly tls: Tls | undefined;
  /** How long a connection may take to open, or 0 for no limit. */
  readonly connectTimeoutMs: number;
  readonly schema: string;
  readonly maxConnections: number;
  readonly pollMs: number;
  readonly coalesce: boolean;
}

interface Login {
  readonly user?: string;
  readonly password: PostgresBackendOptions["password"];
  readonly database?: string;
  readonly application_name: string;
  readonly options?: string;
}

export function checkSettings(options: PostgresBackendOptions): Settings {
  HISTORY_OPTIONS.and("url", "schema", "password", "maxConnections", "pollMs", "coalesce").check(options);
  const url = parsePostgresUrl(options?.url);
  const { schema = url.schema, password = url.password, maxConnections = 8, pollMs = 100, coalesce = true } = options;
  const { historyRevisions = 100_000, historyBytes = 256 * 1024 * 1024 } = options;
  for (const [name, value] of Object.entries({ maxConnections, pollMs })) {
    if (!Number.isInteger(value) || value < 1 || value > 60_000) {
      throw new InvalidError(`${name} must be a whole number from 1 to 60000, not ${quote(value)}`);
    }
  }
  if (typeof coalesce !== "boolean") throw new InvalidError(`coalesce must be true or false, not ${quote(coalesce)}`);
  if (!["undefined", "string", "function"].includes(typeof password)) {
    throw new InvalidError("password must be a string or a function");
  }
  const { user, dbname: database, application_name = "ratchet", connect_timeout = "10" } = url;
  if (!/^\d{1,6}$/.test(connect_timeout)) throw invalid("has a connect_timeout that is no whole number of seconds");
  return {
    addresses: [...new Map(url.addresses.map((address) => [formatHostPort(address), address])).values()],
    login: () => ({ user, password, database, application_name, options: url.options }),
    tls: checkTls(url),
    connectTimeoutMs: Number(connect_timeout) * 1000,
    schema: checkSchemaName(schema),
    maxConnections,
    pollMs,
    coalesce,
    ...checkHistoryOptions({ historyRevisions, historyBytes }),
  };
}
