/** How rows are found by key. These are plain SQL, so the planner takes them into the statement that calls them. */
export const lookups = (schema: string): string => `
CREATE OR REPLACE FUNCTION ${schema}.key_prefix(key text) RETURNS text LANGUAGE sql IMMUTABLE AS $$
  SELECT left(key, 500)
$$;

CREATE OR REPLACE FUNCTION ${schema}.key_digest(key text) RETURNS bytea LANGUAGE sql STABLE AS $$
  SELECT CASE WHEN length(key) < 500 THEN '' ELSE sha256(convert_to(key, 'UTF8')) END
$$;

CREATE OR REPLACE FUNCTION ${schema}.type_prefix(type text) RETURNS text LANGUAGE sql IMMUTABLE AS $$
  SELECT left(type, 100)
$$;

CREATE OR REPLACE FUNCTION ${schema}.seconds_until(moment timestamptz) RETURNS float8 LANGUAGE sql AS $$
  SELECT date_part('epoch', moment - clock_timestamp())
$$;

-- The LIMIT makes the planner look up one row for each outer row, and not join whole tables.
CREATE OR REPLACE FUNCTION ${schema}.entry_at(wanted text)
RETURNS TABLE (place tid, revision bigint, ordinal integer, size integer, expires_at timestamptz)
LANGUAGE sql STABLE AS $$
  SELECT ctid, revision, ordinal, size, expires_at FROM ${schema}.entries
  WHERE prefix = ${schema}.key_prefix(wanted) AND digest = ${schema}.key_digest(wanted) LIMIT 1
$$;

CREATE OR REPLACE FUNCTION ${schema}.entries_between(range_start text, range_end text)
RETURNS TABLE (place tid, revision bigint, ordinal integer, expires_at timestamptz) LANGUAGE sql STABLE AS $$
  SELECT ctid, revision, ordinal, expires_at FROM ${schema}.entries
  WHERE prefix BETWEEN ${schema}.key_prefix(range_start) AND ${schema}.key_prefix(range_end)
    AND key >= range_start AND key < range_end
$$;

CREATE OR REPLACE FUNCTION ${schema}.change_at(wanted_revision bigint, wanted_ordinal integer)
RETURNS TABLE (place tid, revision bigint, ordinal integer, size integer, expires_at timestamptz, value text, bytes bytea)
LANGUAGE sql STABLE AS $$
  SELECT ctid, revision, ordinal, size, expires_at, value, bytes FROM ${schema}.log
  WHERE revision = wanted_revision AND ordinal = wanted_ordinal LIMIT 1
$$;
`;
