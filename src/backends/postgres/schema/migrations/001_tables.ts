/** The five tables. The first release made them together with functions, which the next migration replaces. */
export const tables = (schema: string): string => `
-- One row. Every write locks it, so revisions commit in order and leave no gap.
CREATE TABLE ${schema}.head (
  singleton boolean PRIMARY KEY DEFAULT true,
  format integer NOT NULL DEFAULT 1,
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
CREATE TABLE ${schema}.log (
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

-- The keys that exist, each with its latest row of the log. An index entry holds about 2,700 bytes, which is less than
-- the longest key. So the indexes hold 500 characters of a key, with a digest of a longer one, and 100 of a type.
CREATE TABLE ${schema}.entries (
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
CREATE INDEX entries_by_type ON ${schema}.entries (type, left(key, 500)) WHERE type IS NOT NULL;
CREATE INDEX entries_by_expiry ON ${schema}.entries (expires_at) WHERE expires_at IS NOT NULL;

-- A row for each run of a server that has written. It tells a promotion that lost writes from one that did not.
CREATE TABLE ${schema}.epochs (
  number bigint PRIMARY KEY,
  id uuid NOT NULL,
  after bigint NOT NULL
);

-- What became of the latest request that a client sent under each id.
CREATE TABLE ${schema}.receipts (
  id uuid PRIMARY KEY DEFAULT gen_random_uuid(),
  sequence bigint NOT NULL DEFAULT 0,
  used_at timestamptz NOT NULL DEFAULT clock_timestamp(),
  outcomes text
) WITH (fillfactor = 50);

INSERT INTO ${schema}.head (epoch_table) VALUES ('${schema}.head'::regclass);
INSERT INTO ${schema}.epochs SELECT 1, epoch, 0 FROM ${schema}.head;
`;
