import { ON_PRIMARY } from "./statement.ts";

const set = (name: string, value: string) => `set_config('${name}', '${value}', false)`;
const setIfOff = (name: string, value: string) =>
  `CASE current_setting('${name}') WHEN '0' THEN ${set(name, value)} END`;

const SETTINGS = [
  // A session plans each statement once, perhaps while the tables are still small.
  set("enable_seqscan", "off"),
  set("jit", "off"),
  set("plan_cache_mode", "force_generic_plan"),
  // Only a warning tells that a commit's wait for a replica was cancelled.
  set("client_min_messages", "warning"),
  setIfOff("lock_timeout", "2s"),
  // The server stops work whose client has gone, but never a commit's wait. Other systems may refuse the setting.
  `CASE WHEN current_setting('server_version_num')::integer >= 140000 AND version() LIKE '%linux%'
    THEN ${setIfOff("client_connection_check_interval", "1s")} END`,
];

/** For a session that is the connection's own. Behind a pooler, the schema's functions set what they need. */
export const SESSION_SETTINGS = `SELECT ${SETTINGS.join(", ")} ${ON_PRIMARY}`;
