/** Which parameters have a meaning, which are ignored, and which are refused. libpq's are those of Postgres 18. */
import { isNearMiss } from "../../../../ordering/option_names.ts";
import { firstVariable } from "../../../transport/permissions.ts";
import { invalid, malformed } from "./errors.ts";
import { strictestMode } from "./ssl_mode.ts";

/** The parameters that decide where data goes or how it is protected, with the variable that stands in for each. */
const GUARDS = {
  host: "PGHOST",
  hostaddr: undefined,
  port: "PGPORT",
  dbname: "PGDATABASE",
  service: undefined,
  user: "PGUSER",
  password: "PGPASSWORD",
  passfile: "PGPASSFILE",
  require_auth: "PGREQUIREAUTH",
  channel_binding: "PGCHANNELBINDING",
  target_session_attrs: "PGTARGETSESSIONATTRS",
  options: "PGOPTIONS",
  sslmode: "PGSSLMODE",
  sslrootcert: "PGSSLROOTCERT",
  sslcert: "PGSSLCERT",
  sslkey: "PGSSLKEY",
  sslpassword: undefined,
  sslcertmode: "PGSSLCERTMODE",
  sslcrl: "PGSSLCRL",
  sslcrldir: "PGSSLCRLDIR",
  sslsni: "PGSSLSNI",
  sslnegotiation: "PGSSLNEGOTIATION",
  ssl_min_protocol_version: "PGSSLMINPROTOCOLVERSION",
  ssl_max_protocol_version: "PGSSLMAXPROTOCOLVERSION",
  ssl: undefined,
  requiressl: undefined,
  gssencmode: "PGGSSENCMODE",
  requirepeer: "PGREQUIREPEER",
  // Prisma's.
  sslaccept: undefined,
  sslidentity: undefined,
  // The store's own.
  schema: undefined,
  allow_version1_certificate: undefined,
};

const VARIABLES = {
  ...GUARDS,
  application_name: "PGAPPNAME",
  fallback_application_name: undefined,
  connect_timeout: "PGCONNECT_TIMEOUT",
  keepalives: undefined,
  keepalives_idle: undefined,
  load_balance_hosts: "PGLOADBALANCEHOSTS",
};

export type Name = keyof typeof VARIABLES;
export type Parameters = Partial<Record<Name, string>>;
export type Pair = readonly [name: string, value?: string];

const JDBC_NAMES = new Map<string, Name>([
  ["ApplicationName", "application_name"],
  ["channelBinding", "channel_binding"],
  ["connectTimeout", "connect_timeout"],
  ["gssEncMode", "gssencmode"],
  ["requireAuth", "require_auth"],
  ["sslNegotiation", "sslnegotiation"],
]);

/** What other drivers call a guard. They differ on whether it wins over the URL's own part, so it counts as a slip. */
const SYNONYMS = new Map<string, Name>([
  ["database", "dbname"],
  ["db", "dbname"],
  ["username", "user"],
  ["hostname", "host"],
  ["socket", "host"],
  ["pass", "password"],
  ["passwd", "password"],
]);

const ABOUT_TLS = /ssl|tls|cert|verif|encrypt|unauthorized/i;
/** These look like that, but ask for no protection. */
const HARMLESS_TLS =
  /^(?:gsslib|sslcompression|sslkeylogfile|sslResponseTimeout)=|^sslfactory=.*\.NonValidatingFactory$/;
/** JDBC and pgx limit a session with these. */
const SESSION_LIMIT = /^(?:readOnly|default_transaction_read_only)=(?!(?:false|off|no|0)$)|^role=./i;

export function isGuard(name: string): boolean {
  return Object.hasOwn(GUARDS, name);
}

export function isKnown(name: string): name is Name {
  return Object.hasOwn(VARIABLES, name);
}

/** Keeps the parameters that have a meaning. One that is empty counts as left out. */
export function parametersFrom(pairs: readonly Pair[]): Parameters {
  const parameters: Parameters = {};
  for (const [spelling, value] of pairs) {
    const name = JDBC_NAMES.get(spelling) ?? spelling;
    if (!isKnown(name)) checkIgnorable(name, value);
    else if (value === undefined) throw malformed(`has ${name} without a value`);
    // In the message that opens a session, a NUL would end one setting and begin another.
    else if (value.includes("\0")) throw malformed("holds a NUL");
    else if (value !== "") parameters[name] = chooseValue(name, parameters[name], value);
  }
  return parameters;
}

export function parametersFromVariables(): Parameters {
  return parametersFrom(
    Object.entries(VARIABLES).map(([name, variable]) => [name, (variable && firstVariable(variable)) ?? ""]),
  );
}

/** The value of a parameter, if it was given and is one of `choices`. */
export function choiceOf<const C extends string>(parameters: Parameters, name: Name, choices: readonly C[]) {
  const value = parameters[name];
  if (value === undefined || choices.includes(value as C)) return value as C | undefined;
  throw invalid(`has a value for ${sourceOf(name)} that is not one of ${choices.join(", ")}`);
}

export function wholeNumberOf(parameters: Parameters, name: Name): number | undefined {
  const value = parameters[name];
  if (value === undefined) return undefined;
  if (!/^-?\d{1,6}$/.test(value)) throw invalid(`has a value for ${sourceOf(name)} that is no whole number`);
  return Number(value);
}

/** A parameter's name for an error, with its variable, since the value may have come from there. */
export function sourceOf(name: Name): string {
  return VARIABLES[name] ? `${name} (or ${VARIABLES[name]})` : name;
}

/** In libpq the later value wins, which could silently undo a guard. */
function chooseValue(name: Name, earlier: string | undefined, later: string): string {
  if (earlier === undefined || earlier === later || !isGuard(name)) return later;
  if (name === "sslmode") return strictestMode(earlier, later);
  throw invalid(`has ${name} twice, with different values`);
}

function checkIgnorable(name: string, value = ""): void {
  const pair = `${name}=${value}`;
  if (HARMLESS_TLS.test(pair)) return;
  const isSlipFor = (guard: string) => isNearMiss(name, guard.replaceAll("_", ""));
  const meant = SYNONYMS.get(name.toLowerCase()) ?? Object.keys(GUARDS).find(isSlipFor);
  if (meant) throw invalid(`has an unknown parameter that looks like ${meant}. Spell it so, or remove it`);
  if (ABOUT_TLS.test(name)) {
    throw invalid("has an unknown parameter about TLS, which it is not safe to ignore. Use sslmode and sslrootcert");
  }
  if (SESSION_LIMIT.test(pair)) {
    const advice = "Use options=-c%20default_transaction_read_only%3Don, or options=-c%20role%3DNAME";
    throw invalid(`has another driver's way to limit a session, which it is not safe to ignore. ${advice}`);
  }
}
