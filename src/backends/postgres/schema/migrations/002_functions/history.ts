/**
 * Drops old history, a bounded amount in each statement. A change is spent once the version that it replaced has been
 * dropped. All changes before `head.compacted` are spent, and those in it may be spent only in part.
 */
export const history = (schema: string): string => `
-- The next changes to spend, up to a revision, with at least one if there is any.
CREATE OR REPLACE FUNCTION ${schema}.changes_to_spend(compacted bigint, target bigint, most integer, most_bytes bigint)
RETURNS TABLE (place tid, revision bigint, is_deletion boolean, previous_revision bigint, previous_ordinal integer)
LANGUAGE sql STABLE AS $$
  SELECT place, revision, size IS NULL, previous_revision, previous_ordinal FROM (
    SELECT ctid AS place, revision, size, previous_revision, previous_ordinal,
      sum(coalesce(previous_size, 0)) OVER in_order - coalesce(previous_size, 0) AS bytes_before
    FROM ${schema}.log
    WHERE revision BETWEEN compacted AND target AND (revision > compacted OR previous_revision IS NOT NULL)
    WINDOW in_order AS (ORDER BY revision, ordinal ROWS UNBOUNDED PRECEDING)
    ORDER BY revision, ordinal LIMIT most
  ) ahead WHERE bytes_before < most_bytes
$$;

-- Moves head.compacted towards a target, and tells whether there was anything to do. The caller has locked the head.
CREATE OR REPLACE FUNCTION ${schema}.spend_changes(target bigint, most integer, most_bytes bigint) RETURNS boolean
LANGUAGE plpgsql SET enable_seqscan = off SET jit = off SET enable_bitmapscan = off SET enable_sort = off AS $$
DECLARE
  oldest bigint := (SELECT compacted FROM ${schema}.head WHERE singleton);
  reached bigint;
  doomed tid[];
  puts tid[];
BEGIN
  WITH spent AS (SELECT * FROM ${schema}.changes_to_spend(oldest, target, most, most_bytes))
  SELECT max(spent.revision),
    array_agg(previous.place) || array_agg(spent.place) FILTER (WHERE is_deletion),
    array_agg(spent.place) FILTER (WHERE NOT is_deletion AND previous_revision IS NOT NULL
      AND spent.revision = (SELECT max(revision) FROM spent))
  INTO reached, doomed, puts
  FROM spent LEFT JOIN ${schema}.change_at(previous_revision, previous_ordinal) previous ON true;
  -- The next step begins in the revision where this one ends, and must not meet these again.
  UPDATE ${schema}.log SET previous_revision = NULL WHERE ctid = ANY (puts);
  WITH gone AS (DELETE FROM ${schema}.log WHERE ctid = ANY (doomed) RETURNING size)
  UPDATE ${schema}.head SET compacted = greatest(compacted, coalesce(reached, target)),
    history_bytes = history_bytes - (SELECT coalesce(sum(size), 0) FROM gone)
  WHERE singleton;
  RETURN reached IS NOT NULL;
END $$;

-- History may grow a tenth past its limit of revisions, so that most writes trim nothing. The latest revision stays,
-- however large, for watchers that have yet to see it.
CREATE OR REPLACE FUNCTION ${schema}.is_history_full(revisions bigint, bytes bigint, revisions_kept bigint,
  bytes_kept bigint) RETURNS boolean LANGUAGE sql IMMUTABLE AS $$
  SELECT revisions > revisions_kept + least(revisions_kept / 10, 1000) OR bytes > bytes_kept AND revisions > 1
$$;

CREATE OR REPLACE FUNCTION ${schema}.trim_history(revisions_kept bigint, bytes_kept bigint, most integer,
  most_bytes bigint) RETURNS void LANGUAGE plpgsql AS $$
DECLARE head record;
BEGIN
  SELECT revision, history_bytes INTO head FROM ${schema}.head WHERE singleton;
  IF head.history_bytes > bytes_kept THEN
    PERFORM ${schema}.spend_changes(head.revision - 1, most, least(most_bytes, head.history_bytes - bytes_kept / 10 * 9));
  ELSE
    PERFORM ${schema}.spend_changes(head.revision - revisions_kept, most, most_bytes);
  END IF;
  PERFORM ${schema}.drop_old_receipts();
END $$;

-- Drops all the history before a revision now, for an operator. Writes do it by themselves.
CREATE OR REPLACE FUNCTION ${schema}.compact(target bigint) RETURNS void LANGUAGE plpgsql AS $$
DECLARE head record;
BEGIN
  PERFORM ${schema}.refuse_subscriber();
  head := ${schema}.lock_head();
  IF NOT head.is_same_epoch THEN PERFORM ${schema}.begin_epoch(); END IF;
  LOOP
    EXIT WHEN NOT ${schema}.spend_changes(least(target, head.revision), 10000, 1024 * 1024 * 1024);
  END LOOP;
  PERFORM ${schema}.drop_old_receipts();
  PERFORM ${schema}.advance_head(NULL, head.revision);
END $$;
`;
