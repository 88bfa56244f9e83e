/** The version of the tables and functions. */
export const FORMAT = 1;

/**
 * An index entry holds about 2,700 bytes, which is less than the longest key. So the indexes hold this many characters
 * of a key, with a digest of a longer one, and this many of a type.
 */
const PREFIX_LENGTH = 500, TYPE_LENGTH = 100;

export const prefixOf = (key: string): string => `left(${key}, ${PREFIX_LENGTH})`;
export const typeOf = (type: string): string => `left(${type}, ${TYPE_LENGTH})`;
export const digestOf = (key: string): string =>
  `CASE WHEN length(${key}) < ${PREFIX_LENGTH} THEN '' ELSE sha256(convert_to(${key}, 'UTF8')) END`;

/** The condition that entry `e` has a key. */
export const hasKey = (key: string): string => `e.prefix = ${prefixOf(key)} AND e.digest = ${digestOf(key)}`;

/** The condition that entry `e` lies in a range. */
export const isInRange = (start: string, end: string, prefix = "e.prefix"): string =>
  `${prefix} BETWEEN ${prefixOf(start)} AND ${prefixOf(end)} AND e.key >= ${start} AND e.key < ${end}`;

/**
 * The settings of a function or a session. A session plans each statement once, perhaps while the tables are still small, so the
 * planner is left no choice but the indexes.
 */
export const PLANNER_SETTINGS = [
  "SET enable_seqscan = off",
  "SET jit = off",
  "SET plan_cache_mode = force_generic_plan",
];
export const BY_INDEX = PLANNER_SETTINGS.join(" ");
export const BY_INDEX_IN_ORDER = `${BY_INDEX} SET enable_bitmapscan = off SET enable_sort = off`;

/** `s` is the quoted name of the schema. */
export function tables(s: string): string {
  return `
-- One row. Every write locks it, so revisions commit in order and leave no gap.
CREATE TABLE ${s}.head (
  singleton boolean PRIMARY KEY DEFAULT true,
  format integer NOT NULL DEFAULT ${FORMAT},
  cluster uuid NOT NULL DEFAULT gen_random_uuid(),
  revision bigint NOT NULL DEFAULT 1,
  compacted bigint NOT NULL DEFAULT 0,
  history_bytes bigint NOT NULL DEFAULT 0,
  next_expiry timestamptz,
  epoch uuid NOT NULL DEFAULT gen_random_uuid(),
  epoch_server timestamptz NOT NULL DEFAULT pg_postmaster_start_time(),
  epoch_table oid NOT NULL
);

-- Each change, with the value that it wrote, as text or as bytes. A deletion has no size.
CREATE TABLE ${s}.log (
  revision bigint NOT NULL,
  ordinal integer NOT NULL,
  size integer,
  expires_at timestamptz,
  previous_revision bigint,
  previous_ordinal integer,
  previous_size integer,
  key text COLLATE "C" NOT NULL,
  value text,
  bytes bytea,
  PRIMARY KEY (revision, ordinal)
) WITH (autovacuum_vacuum_scale_factor = 0.05);

-- The keys that exist, each with its latest row of the log.
CREATE TABLE ${s}.entries (
  revision bigint NOT NULL,
  ordinal integer NOT NULL,
  size integer NOT NULL,
  expires_at timestamptz,
  key text COLLATE "C" NOT NULL,
  type text COLLATE "C",
  prefix text COLLATE "C" NOT NULL,
  digest bytea NOT NULL,
  PRIMARY KEY (prefix, digest)
) WITH (fillfactor = 80);
-- It spells the prefix in its own way, so that a plan made for an empty table cannot take the primary key in its place.
CREATE INDEX entries_by_type ON ${s}.entries (type, ${prefixOf("key")}) WHERE type IS NOT NULL;
CREATE INDEX entries_by_expiry ON ${s}.entries (expires_at) WHERE expires_at IS NOT NULL;

-- A row for each run of a server that has written. It tells a promotion that lost writes from one that did not.
CREATE TABLE ${s}.epochs (
  number bigint PRIMARY KEY,
  id uuid NOT NULL,
  after bigint NOT NULL
);

-- What became of the latest request that a client sent under each id.
CREATE TABLE ${s}.receipts (
  id uuid PRIMARY KEY DEFAULT gen_random_uuid(),
  sequence bigint NOT NULL DEFAULT 0,
  used_at timestamptz NOT NULL DEFAULT clock_timestamp(),
  outcomes text
) WITH (fillfactor = 50);

INSERT INTO ${s}.head (epoch_table) VALUES ('${s}.head'::regclass);
INSERT INTO ${s}.epochs SELECT 1, epoch, 0 FROM ${s}.head;
`;
}
