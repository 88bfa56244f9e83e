import { checkSwitch } from "../../../../ordering/options.ts";
import { quote } from "../../../../ordering/quote.ts";
import { InvalidError } from "../../../errors.ts";
import { checkHistoryOptions, HISTORY_OPTIONS, type HistoryOptions } from "../../history.ts";
import type { PostgresBackendOptions } from "../options.ts";
import { checkSchemaName } from "../schema/mod.ts";
import type { Address } from "../url/addresses.ts";
import { choiceOf, wholeNumberOf } from "../url/parameters.ts";
import { parsePostgresUrl, type PostgresUrl } from "../url/url.ts";
import { checkLogin, type Login } from "./login.ts";
import { checkTls, type Tls } from "./tls.ts";

const OPTIONS = HISTORY_OPTIONS.and(
  "url",
  "schema",
  "password",
  "allowVersion1Certificate",
  "maxConnections",
  "pollMs",
  "coalesce",
);
const SESSION_TARGETS = ["any", "read-write", "primary", "prefer-standby", "read-only", "standby"] as const;
const CONNECT_TIMEOUT_SECONDS = 10;
const KEEPALIVE_SECONDS = 10;

/** The URL, the environment and the options, checked and with their defaults. */
export interface Settings extends Required<HistoryOptions> {
  readonly addresses: readonly Address[];
  readonly login: Login;
  readonly tls: Tls | undefined;
  /** The only kind of session to use, if the URL rules out those that can write. */
  readonly sessionTarget: "read-only" | "standby" | undefined;
  /** How long a connection may take to open, or 0 for no limit. */
  readonly connectTimeoutMs: number;
  /** How long a socket is idle before TCP probes it, if it does. 0 is the system's default. */
  readonly keepAliveMs: number | undefined;
  readonly schema: string;
  readonly maxConnections: number;
  readonly pollMs: number;
  readonly coalesce: boolean;
}

export function checkSettings(options: PostgresBackendOptions): Settings {
  OPTIONS.check(options);
  const url = parsePostgresUrl(options?.url);
  const { schema = url.schema, maxConnections = 8, pollMs = 100, coalesce = true } = options;
  const { historyRevisions = 100_000, historyBytes = 256 * 1024 * 1024 } = options;
  const urlAllowsVersion1 = choiceOf(url, "allow_version1_certificate", ["true", "false"]) === "true";
  const { allowVersion1Certificate = urlAllowsVersion1 } = options;
  for (const [name, value] of Object.entries({ maxConnections, pollMs })) {
    if (!Number.isInteger(value) || value < 1 || value > 60_000) {
      throw new InvalidError(`${name} must be a whole number from 1 to 60000, not ${quote(value)}`);
    }
  }
  const target = choiceOf(url, "target_session_attrs", SESSION_TARGETS);
  return {
    addresses: url.addresses,
    login: checkLogin(url, options.password),
    tls: checkTls(url, checkSwitch("allowVersion1Certificate", allowVersion1Certificate)),
    sessionTarget: target === "read-only" || target === "standby" ? target : undefined,
    connectTimeoutMs: millisecondsOf(wholeNumberOf(url, "connect_timeout") ?? CONNECT_TIMEOUT_SECONDS),
    keepAliveMs: keepAliveOf(url),
    schema: checkSchemaName(schema),
    maxConnections,
    pollMs,
    coalesce: checkSwitch("coalesce", coalesce),
    ...checkHistoryOptions({ historyRevisions, historyBytes }),
  };
}

function keepAliveOf(url: PostgresUrl): number | undefined {
  if (wholeNumberOf(url, "keepalives") === 0) return undefined;
  return millisecondsOf(wholeNumberOf(url, "keepalives_idle") ?? KEEPALIVE_SECONDS);
}

/** libpq takes a negative time for 0. */
function millisecondsOf(seconds: number): number {
  return Math.max(seconds, 0) * 1000;
}
