/** What one step of a write does. The caller has locked the head. `Step` in write/jobs.ts explains the fields. */
export const steps = (schema: string): string => `
IF to_regtype('${schema}.write_step') IS NULL THEN
  CREATE TYPE ${schema}.write_step AS (op text, key text, range_end text, expect bigint, type text,
    start integer, size integer, is_bytes boolean, ttl float8, tells boolean, prefix text, last boolean);
END IF;

-- A step expects nothing, a revision, 0 for a key that is absent, or -1 for one that exists.
CREATE OR REPLACE FUNCTION ${schema}.is_expected(expect bigint, revision bigint) RETURNS boolean
LANGUAGE sql IMMUTABLE AS $$
  SELECT expect IS NULL OR expect = coalesce(revision, 0) OR expect = -1 AND revision IS NOT NULL
$$;

-- A TTL below 0 keeps the one that the entry has.
CREATE OR REPLACE FUNCTION ${schema}.expiry_for(ttl float8, expires_at timestamptz) RETURNS timestamptz
LANGUAGE sql AS $$
  SELECT CASE WHEN ttl < 0 THEN expires_at ELSE clock_timestamp() + ttl * interval '1 s' END
$$;

-- A step's value is a slice of the request's data. It goes into one of two columns, as text or as bytes.
CREATE OR REPLACE FUNCTION ${schema}.text_in(data bytea, start integer, size integer, is_bytes boolean) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT CASE WHEN is_bytes IS NULL THEN convert_from(substr(data, start, size), 'UTF8') END
$$;

CREATE OR REPLACE FUNCTION ${schema}.bytes_in(data bytea, start integer, size integer, is_bytes boolean) RETURNS bytea
LANGUAGE sql IMMUTABLE AS $$
  SELECT CASE WHEN is_bytes THEN substr(data, start, size) END
$$;

CREATE OR REPLACE FUNCTION ${schema}.check_holds(step ${schema}.write_step) RETURNS boolean LANGUAGE plpgsql AS $$
BEGIN
  IF step.range_end IS NULL THEN
    RETURN ${schema}.is_expected(step.expect, (SELECT revision FROM ${schema}.entry_at(step.key)));
  END IF;
  IF step.prefix IS NULL THEN
    RETURN NOT EXISTS (SELECT FROM ${schema}.entries_between(step.key, step.range_end) WHERE revision > step.expect);
  END IF;
  RETURN (
    SELECT bool_and(starts_with(change.value, step.prefix) IS TRUE) IS TRUE
    FROM ${schema}.entries_between(step.key, step.range_end) entry,
      ${schema}.change_at(entry.revision, entry.ordinal) change);
END $$;

-- The record that a key has, as a reply gives it.
CREATE OR REPLACE FUNCTION ${schema}.record_at(key text) RETURNS text LANGUAGE plpgsql AS $$
BEGIN
  RETURN (
    SELECT json_build_array(change.revision::text, ${schema}.seconds_until(change.expires_at), change.value,
      encode(change.bytes, 'hex'))
    FROM ${schema}.entry_at(key) entry, ${schema}.change_at(entry.revision, entry.ordinal) change);
END $$;

-- Tells whether the step's expectation held.
CREATE OR REPLACE FUNCTION ${schema}.put_entry(step ${schema}.write_step, data bytea, new_revision bigint,
  new_ordinal integer) RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
  old record;
  expiry timestamptz;
BEGIN
  SELECT * INTO old FROM ${schema}.entry_at(step.key);
  IF NOT ${schema}.is_expected(step.expect, old.revision) THEN RETURN false; END IF;
  expiry := ${schema}.expiry_for(step.ttl, old.expires_at);
  INSERT INTO ${schema}.log
    (revision, ordinal, key, size, expires_at, previous_revision, previous_ordinal, previous_size, value, bytes)
  VALUES (new_revision, new_ordinal, step.key, step.size, expiry, old.revision, old.ordinal, old.size,
    ${schema}.text_in(data, step.start, step.size, step.is_bytes),
    ${schema}.bytes_in(data, step.start, step.size, step.is_bytes));
  IF old.place IS NULL THEN
    INSERT INTO ${schema}.entries (revision, ordinal, key, size, expires_at, type, prefix, digest)
    VALUES (new_revision, new_ordinal, step.key, step.size, expiry,
      ${schema}.type_prefix(step.type), ${schema}.key_prefix(step.key), ${schema}.key_digest(step.key));
  ELSE
    UPDATE ${schema}.entries SET revision = new_revision, ordinal = new_ordinal, size = step.size, expires_at = expiry
    WHERE ctid = old.place;
  END IF;
  RETURN true;
END $$;

-- Logs the deletions after the changes that the revision already has, and gives their number.
CREATE OR REPLACE FUNCTION ${schema}.delete_entries(places tid[], new_revision bigint, earlier_changes integer)
RETURNS integer LANGUAGE plpgsql AS $$
DECLARE deleted integer;
BEGIN
  WITH gone AS (DELETE FROM ${schema}.entries WHERE ctid = ANY (places) RETURNING key, revision, ordinal, size)
  INSERT INTO ${schema}.log (revision, ordinal, key, previous_revision, previous_ordinal, previous_size)
  SELECT new_revision, earlier_changes + row_number() OVER (ORDER BY key), key, revision, ordinal, size FROM gone;
  GET DIAGNOSTICS deleted = ROW_COUNT;
  RETURN deleted;
END $$;

CREATE OR REPLACE FUNCTION ${schema}.entries_to_delete(step ${schema}.write_step) RETURNS tid[] LANGUAGE plpgsql AS $$
BEGIN
  IF step.range_end IS NULL THEN
    RETURN ARRAY(SELECT place FROM ${schema}.entry_at(step.key) WHERE ${schema}.is_expected(step.expect, revision));
  END IF;
  RETURN ARRAY(SELECT place FROM ${schema}.entries_between(step.key, step.range_end));
END $$;
`;
