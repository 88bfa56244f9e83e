/** Deletes expired entries, a bounded number in each statement. The caller has locked the head. */
export const expiry = (schema: string): string => `
CREATE OR REPLACE FUNCTION ${schema}.expired_under(steps jsonb, moment timestamptz) RETURNS tid[] LANGUAGE plpgsql AS $$
BEGIN
  RETURN ARRAY(
    SELECT entry.place FROM jsonb_populate_recordset(NULL::${schema}.write_step, steps) step, LATERAL (
      SELECT place, expires_at FROM ${schema}.entry_at(step.key) WHERE step.range_end IS NULL
      UNION ALL
      SELECT place, expires_at FROM ${schema}.entries_between(step.key, step.range_end) WHERE step.range_end IS NOT NULL
      OFFSET 0
    ) entry WHERE entry.expires_at <= moment);
END $$;

-- Deletes the entries that expired first, in one revision, and gives the revision that it reached. If some are left for
-- later, it also deletes those that the steps are about, so that no step meets one.
CREATE OR REPLACE FUNCTION ${schema}.expire_entries(latest bigint, most integer, steps jsonb) RETURNS bigint
LANGUAGE plpgsql SET enable_bitmapscan = off SET enable_sort = off AS $$
DECLARE
  moment timestamptz := clock_timestamp();
  oldest tid[] := ARRAY(SELECT ctid FROM ${schema}.entries WHERE expires_at <= moment ORDER BY expires_at LIMIT most);
  deleted integer := ${schema}.delete_entries(oldest, latest + 1, 0);
BEGIN
  IF deleted = most THEN
    PERFORM ${schema}.delete_entries(${schema}.expired_under(steps, moment), latest + 1, deleted);
  END IF;
  UPDATE ${schema}.head SET next_expiry = (SELECT min(expires_at) FROM ${schema}.entries) WHERE singleton;
  RETURN CASE WHEN deleted > 0 THEN latest + 1 ELSE latest END;
END $$;
`;
