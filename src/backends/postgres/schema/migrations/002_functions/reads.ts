const BY_INDEX = "SET enable_seqscan = off SET jit = off SET plan_cache_mode = force_generic_plan";
const BY_INDEX_IN_ORDER = `${BY_INDEX} SET enable_bitmapscan = off SET enable_sort = off`;

/** The functions that clients read with. They are `STABLE`, so all that one call reads comes from one snapshot. */
export const reads = (schema: string): string => `
CREATE OR REPLACE FUNCTION ${schema}.status(known uuid) RETURNS TABLE (state json, version text)
LANGUAGE sql STABLE AS $$
  SELECT state, current_setting('server_version') FROM ${schema}.read_head(known)
$$;

-- Whether a write is under way. It keeps this lock until its commit shows.
CREATE OR REPLACE FUNCTION ${schema}.is_writing(known uuid) RETURNS TABLE (state json, answer boolean)
LANGUAGE sql AS $$
  SELECT state, EXISTS (SELECT FROM pg_locks WHERE relation = '${schema}.head'::regclass AND mode = 'RowExclusiveLock')
  FROM ${schema}.read_head(known)
$$;

-- A row for each key, in order, and the state in the first.
CREATE OR REPLACE FUNCTION ${schema}.get(known uuid, keys text[])
RETURNS TABLE (state json, revision bigint, ttl float8, value text, hex text) LANGUAGE sql STABLE AS $$
  SELECT CASE WHEN wanted.number = 1 THEN (SELECT state FROM ${schema}.read_head(known)) END,
    change.revision, ${schema}.seconds_until(change.expires_at), change.value, encode(change.bytes, 'hex')
  FROM unnest(keys) WITH ORDINALITY wanted (key, number)
  LEFT JOIN ${schema}.entry_at(wanted.key) entry ON true
  LEFT JOIN ${schema}.change_at(entry.revision, entry.ordinal) change ON true
  ORDER BY wanted.number
$$;

-- The same for one key, with a plan that takes less time to start.
CREATE OR REPLACE FUNCTION ${schema}.get_one(known uuid, wanted text)
RETURNS TABLE (state json, revision bigint, ttl float8, value text, hex text) LANGUAGE sql STABLE AS $$
  SELECT head.state, change.revision, ${schema}.seconds_until(change.expires_at), change.value, encode(change.bytes, 'hex')
  FROM ${schema}.read_head(known) head
  LEFT JOIN ${schema}.entries ON prefix = ${schema}.key_prefix(wanted) AND digest = ${schema}.key_digest(wanted)
  LEFT JOIN ${schema}.change_at(entries.revision, entries.ordinal) change ON true
$$;

-- The same for a client behind a pooler, which can neither prepare a statement nor change a setting.
CREATE OR REPLACE FUNCTION ${schema}.get_pooled(known uuid, keys text[])
RETURNS TABLE (state json, revision bigint, ttl float8, value text, hex text) LANGUAGE plpgsql STABLE ${BY_INDEX} AS $$
BEGIN
  RETURN QUERY SELECT * FROM ${schema}.get(known, keys);
END $$;

-- The versions in a range that were current at a snapshot, and have been replaced since.
CREATE OR REPLACE FUNCTION ${schema}.replaced_since(snapshot bigint, range_start text, range_end text)
RETURNS TABLE (key text, revision bigint, ordinal integer, size integer, expires_at timestamptz)
LANGUAGE sql STABLE AS $$
  SELECT log.key, previous.revision, previous.ordinal, previous.size, previous.expires_at
  FROM ${schema}.log, ${schema}.change_at(log.previous_revision, log.previous_ordinal) previous
  WHERE log.revision > snapshot AND log.previous_revision <= snapshot AND log.key >= range_start AND log.key < range_end
$$;

-- The first entries in a range, of one type or of any, that have not changed since a snapshot.
CREATE OR REPLACE FUNCTION ${schema}.unchanged_since(snapshot bigint, range_start text, range_end text, of_type text,
  most integer)
RETURNS TABLE (key text, revision bigint, ordinal integer, size integer, expires_at timestamptz)
LANGUAGE sql STABLE AS $$
  (SELECT key, revision, ordinal, size, expires_at FROM ${schema}.entries
  WHERE of_type IS NULL AND revision <= snapshot AND key >= range_start AND key < range_end
    AND prefix BETWEEN ${schema}.key_prefix(range_start) AND ${schema}.key_prefix(range_end)
  ORDER BY prefix, key LIMIT most)
  UNION ALL
  (SELECT key, revision, ordinal, size, expires_at FROM ${schema}.entries
  WHERE of_type IS NOT NULL AND revision <= snapshot AND key >= range_start AND key < range_end
    AND type = ${schema}.type_prefix(of_type)
    AND ${schema}.key_prefix(key) BETWEEN ${schema}.key_prefix(range_start) AND ${schema}.key_prefix(range_end)
  ORDER BY ${schema}.key_prefix(key), key LIMIT most)
$$;

-- The state, with the count as its size, and then a page of a range as it was at a revision. A page ends early at
-- 16 MiB, since the client picks its limit from the page before, whose values may have been small.
CREATE OR REPLACE FUNCTION ${schema}.page(known uuid, range_start text, range_end text, of_type text, snapshot bigint,
  most integer, with_values boolean, with_count boolean)
RETURNS TABLE (state json, key text, size bigint, revision bigint, ttl float8, value text, hex text)
LANGUAGE plpgsql STABLE ${BY_INDEX_IN_ORDER} AS $$
DECLARE head record;
BEGIN
  SELECT * INTO STRICT head FROM ${schema}.read_head(known);
  state := head.state;
  snapshot := coalesce(snapshot, head.revision);
  IF snapshot NOT BETWEEN head.compacted AND head.revision THEN
    RETURN NEXT;
    RETURN;
  END IF;
  IF with_count THEN
    size := (SELECT count(*) FROM ${schema}.entries_between(range_start, range_end) entry WHERE entry.revision <= snapshot)
      + (SELECT count(*) FROM ${schema}.replaced_since(snapshot, range_start, range_end));
  END IF;
  RETURN NEXT;
  RETURN QUERY
    SELECT NULL::json, listed.key, listed.size::bigint, listed.revision, ${schema}.seconds_until(listed.expires_at),
      change.value, encode(change.bytes, 'hex')
    FROM (
      SELECT *, sum(found.size) OVER by_key - found.size AS bytes_before
      FROM (
        SELECT * FROM ${schema}.unchanged_since(snapshot, range_start, range_end, of_type, most)
        UNION ALL
        SELECT * FROM ${schema}.replaced_since(snapshot, range_start, range_end)
      ) found
      WINDOW by_key AS (ORDER BY found.key COLLATE "C" ROWS UNBOUNDED PRECEDING)
      ORDER BY found.key COLLATE "C" LIMIT most
    ) listed
    LEFT JOIN ${schema}.change_at(CASE WHEN with_values THEN listed.revision END, listed.ordinal) change ON true
    WHERE listed.bytes_before < 16 * 1024 * 1024 OR NOT with_values
    ORDER BY listed.key COLLATE "C";
END $$;

-- A batch of changes ends with the revision in which it reaches 2,000 changes or 2 MiB. There is no row if it never does.
CREATE OR REPLACE FUNCTION ${schema}.end_of_batch(after bigint) RETURNS SETOF bigint LANGUAGE sql STABLE AS $$
  SELECT revision FROM (
    SELECT revision, row_number() OVER in_order AS number,
      sum(coalesce(size, 0) + coalesce(previous_size, 0)) OVER in_order AS bytes
    FROM ${schema}.log WHERE revision > after
    WINDOW in_order AS (ORDER BY revision, ordinal ROWS UNBOUNDED PRECEDING)
    ORDER BY revision, ordinal LIMIT 2000
  ) ahead WHERE number = 2000 OR bytes > 2 * 1024 * 1024 LIMIT 1
$$;

-- The state, with the revision that the batch goes up to, and then the changes to some ranges.
CREATE OR REPLACE FUNCTION ${schema}.changes(known uuid, after bigint, starts text[], ends text[], with_previous boolean)
RETURNS TABLE (state json, key text, deleted boolean, revision bigint, ttl float8, value text, hex text,
  previous_revision bigint, previous_ttl float8, previous_value text, previous_hex text)
LANGUAGE plpgsql STABLE ${BY_INDEX_IN_ORDER} AS $$
DECLARE
  head record;
  last bigint := after;
BEGIN
  SELECT * INTO STRICT head FROM ${schema}.read_head(known);
  IF after BETWEEN head.compacted AND head.revision - 1 THEN
    last := coalesce((SELECT * FROM ${schema}.end_of_batch(after)), head.revision);
  END IF;
  state := head.state;
  revision := last;
  RETURN NEXT;
  IF last = after THEN RETURN; END IF;
  RETURN QUERY
    SELECT NULL::json, log.key, log.size IS NULL,
      log.revision, ${schema}.seconds_until(log.expires_at), log.value, encode(log.bytes, 'hex'),
      previous.revision, ${schema}.seconds_until(previous.expires_at),
      CASE WHEN with_previous THEN previous.value END, CASE WHEN with_previous THEN encode(previous.bytes, 'hex') END
    FROM ${schema}.log LEFT JOIN ${schema}.change_at(log.previous_revision, log.previous_ordinal) previous ON true
    WHERE log.revision > after AND log.revision <= last AND (
      SELECT true FROM unnest(starts, ends) wanted (range_start, range_end)
      WHERE log.key >= range_start AND log.key < range_end LIMIT 1)
    ORDER BY log.revision, log.ordinal;
END $$;
`;
