/** The procedure that every write goes through. */
export const write = (schema: string): string => `
-- Runs a request unless it has been answered or cancelled before. A repeat gets the outcomes of the first copy.
CREATE OR REPLACE FUNCTION ${schema}.run_once(receipt uuid, request bigint, steps jsonb, data bytea, are_puts boolean,
  INOUT revision bigint, OUT outcomes text) LANGUAGE plpgsql AS $$
DECLARE
  likely text := '[' || ${schema}.encode_outcome(revision + 1, 1, NULL) || ']';
  run record;
BEGIN
  IF NOT ${schema}.claim_receipt(receipt, request, likely) THEN
    SELECT stored INTO outcomes FROM ${schema}.close_request(receipt, request);
    RETURN;
  END IF;
  IF are_puts THEN
    run := ${schema}.run_puts(steps, data, revision);
  ELSE
    run := ${schema}.run_jobs(steps, data, revision);
  END IF;
  revision := run.revision;
  outcomes := run.outcomes;
  IF outcomes <> likely THEN UPDATE ${schema}.receipts SET outcomes = run.outcomes WHERE id = receipt; END IF;
END $$;

-- The rows that one request expires or trims. It grows with the request, so that cleaning up keeps pace with writing.
CREATE OR REPLACE FUNCTION ${schema}.upkeep_rows(steps jsonb) RETURNS integer LANGUAGE sql IMMUTABLE AS $$
  SELECT 500 + 2 * jsonb_array_length(steps)
$$;

-- Changes nothing unless the history is the one that the caller has checked: its epoch, and at least its floor.
CREATE OR REPLACE FUNCTION ${schema}.apply(known uuid, floor bigint, receipt uuid, request bigint, steps jsonb,
  data bytea, are_puts boolean, revisions_kept bigint, bytes_kept bigint, OUT state json, OUT outcomes text)
LANGUAGE plpgsql AS $$
DECLARE
  head record := ${schema}.lock_head();
  run record;
BEGIN
  IF head.format <> 1 OR head.epoch <> known OR head.revision < floor THEN
    SELECT stored INTO outcomes FROM ${schema}.close_request(receipt, request);
    SELECT unchanged.state INTO state FROM ${schema}.read_head(known) unchanged;
    RETURN;
  END IF;
  IF NOT head.is_same_epoch THEN PERFORM ${schema}.begin_epoch(); END IF;
  IF ${schema}.is_history_full(head.revision - head.compacted, head.history_bytes, revisions_kept, bytes_kept) THEN
    PERFORM ${schema}.trim_history(revisions_kept, bytes_kept, ${schema}.upkeep_rows(steps),
      4 * 1024 * 1024 + 2 * length(data));
  END IF;
  IF head.next_expiry <= clock_timestamp() THEN
    head.revision := ${schema}.expire_entries(head.revision, ${schema}.upkeep_rows(steps), steps);
  END IF;
  run := ${schema}.run_once(receipt, request, steps, data, are_puts, head.revision);
  outcomes := run.outcomes;
  state := ${schema}.advance_head(known, run.revision);
END $$;

-- A statement_timeout covers a COMMIT inside a procedure. If it ends that commit's wait for a synchronous replica, the
-- write shows although a failover may lose it. It does not cover the commit that follows a statement.
CREATE OR REPLACE FUNCTION ${schema}.may_commit_time_out() RETURNS boolean LANGUAGE sql STABLE AS $$
  SELECT current_setting('synchronous_standby_names') <> '' AND current_setting('statement_timeout') <> '0'
$$;

-- Where it can, it commits before it answers, so that a client which has stopped cannot keep the head locked. Where it
-- cannot, it answers in place of long outcomes with what the caller passed as outcomes, if that is not null.
CREATE OR REPLACE PROCEDURE ${schema}.write(known uuid, floor bigint, receipt uuid, request bigint, steps jsonb,
  data bytea, are_puts boolean, revisions_kept bigint, bytes_kept bigint, INOUT state json, INOUT outcomes text)
LANGUAGE plpgsql AS $$
DECLARE answer record;
BEGIN
  IF current_setting('transaction_isolation') <> 'read committed' THEN
    COMMIT;
    SET TRANSACTION ISOLATION LEVEL READ COMMITTED;
  END IF;
  PERFORM ${schema}.begin_writing();
  answer := ${schema}.apply(known, floor, receipt, request, steps, data, are_puts, revisions_kept, bytes_kept);
  state := answer.state;
  IF ${schema}.may_commit_time_out() THEN
    outcomes := coalesce(CASE WHEN octet_length(answer.outcomes) > 16 * 1024 THEN outcomes END, answer.outcomes);
  ELSE
    outcomes := answer.outcomes;
    COMMIT;
  END IF;
END $$;
`;
