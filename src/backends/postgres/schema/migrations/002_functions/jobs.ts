/** How a request's jobs run. A job is one call's steps, and gets a revision of its own if it changes anything. */
export const jobs = (schema: string): string => `
CREATE OR REPLACE FUNCTION ${schema}.encode_outcome(revision bigint, changed integer, told text) RETURNS text
LANGUAGE sql STABLE AS $$
  SELECT concat('["', revision, '",', changed, ',' || told, ']')
$$;

-- Runs the job that begins at a position in the steps, and gives the position of the next. After a check has failed,
-- the job changes nothing. After a fence has failed, its outcome is null.
CREATE OR REPLACE FUNCTION ${schema}.run_job(steps jsonb, data bytea, INOUT next_step integer, INOUT revision bigint,
  OUT outcome text) LANGUAGE plpgsql AS $$
DECLARE
  step ${schema}.write_step;
  changed integer := 0;
  refused_by text;
  told text;
BEGIN
  LOOP
    step := jsonb_populate_record(NULL::${schema}.write_step, steps -> next_step);
    next_step := next_step + 1;
    IF refused_by IS NOT NULL THEN
      IF step.tells THEN told := ${schema}.record_at(step.key); END IF;
    ELSIF step.op = 'put' THEN
      IF ${schema}.put_entry(step, data, revision + 1, changed + 1) THEN
        changed := changed + 1;
      ELSIF step.tells THEN
        told := ${schema}.record_at(step.key);
      END IF;
    ELSIF step.op = 'delete' THEN
      IF step.tells THEN told := ${schema}.record_at(step.key); END IF;
      changed := changed + ${schema}.delete_entries(${schema}.entries_to_delete(step), revision + 1, changed);
    ELSIF NOT ${schema}.check_holds(step) THEN
      refused_by := step.op;
    END IF;
    EXIT WHEN step.last OR step.op IS NULL;
  END LOOP;
  IF changed > 0 THEN revision := revision + 1; END IF;
  outcome := CASE WHEN refused_by = 'fence' THEN 'null' ELSE ${schema}.encode_outcome(revision, changed, told) END;
END $$;

-- Once the outcomes have reached 8 MiB, the other jobs are left for another request.
CREATE OR REPLACE FUNCTION ${schema}.run_jobs(steps jsonb, data bytea, INOUT revision bigint, OUT outcomes text)
LANGUAGE plpgsql AS $$
DECLARE
  next_step integer := 0;
  job record;
  replies text[] := '{}';
  reply_bytes bigint := 0;
BEGIN
  WHILE next_step < jsonb_array_length(steps) AND reply_bytes <= 8 * 1024 * 1024 LOOP
    job := ${schema}.run_job(steps, data, next_step, revision);
    next_step := job.next_step;
    revision := job.revision;
    replies := replies || job.outcome;
    reply_bytes := reply_bytes + octet_length(job.outcome);
  END LOOP;
  outcomes := '[' || array_to_string(replies, ',') || ']';
END $$;

-- The same for jobs that each put one key, all distinct. It is the common case, and one statement for them all costs half
-- as much as three for each. If any expectation fails, that statement changes nothing.
CREATE OR REPLACE FUNCTION ${schema}.run_puts(steps jsonb, data bytea, INOUT revision bigint, OUT outcomes text)
LANGUAGE plpgsql AS $$
#variable_conflict use_column
BEGIN
  WITH wanted AS (
    SELECT step.*, run_puts.revision + step.ordinality AS revision,
      ${schema}.expiry_for(step.ttl, old.expires_at) AS expiry, ${schema}.is_expected(step.expect, old.revision) AS holds,
      old.place, old.revision AS old_revision, old.ordinal AS old_ordinal, old.size AS old_size
    FROM jsonb_populate_recordset(NULL::${schema}.write_step, steps) WITH ORDINALITY step
    LEFT JOIN ${schema}.entry_at(step.key) old ON true
  ), step AS (
    SELECT * FROM wanted WHERE (SELECT bool_and(holds) FROM wanted)
  ), logged AS (
    INSERT INTO ${schema}.log
      (revision, ordinal, key, size, expires_at, previous_revision, previous_ordinal, previous_size, value, bytes)
    SELECT revision, 1, key, size, expiry, old_revision, old_ordinal, old_size,
      ${schema}.text_in(data, start, size, is_bytes), ${schema}.bytes_in(data, start, size, is_bytes)
    FROM step
  ), created AS (
    INSERT INTO ${schema}.entries (revision, ordinal, key, size, expires_at, type, prefix, digest)
    SELECT revision, 1, key, size, expiry, ${schema}.type_prefix(type), ${schema}.key_prefix(key), ${schema}.key_digest(key)
    FROM step WHERE place IS NULL
  ), updated AS (
    UPDATE ${schema}.entries SET revision = step.revision, ordinal = 1, size = step.size, expires_at = step.expiry
    FROM step WHERE entries.ctid = step.place
  )
  SELECT coalesce(max(revision), run_puts.revision),
    '[' || string_agg(${schema}.encode_outcome(revision, 1, NULL), ',' ORDER BY revision) || ']'
  INTO revision, outcomes FROM step;
  IF outcomes IS NULL THEN SELECT * INTO revision, outcomes FROM ${schema}.run_jobs(steps, data, run_puts.revision); END IF;
END $$;
`;
