/** A request applies only if its row of `receipts` is there with a lower number, and leaves its outcomes in that row. */
export const receipts = (schema: string): string => `
-- The settings of every transaction that writes.
CREATE OR REPLACE FUNCTION ${schema}.begin_writing() RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  -- A client that has given up must not leave its statement waiting, and holding a connection, for good.
  SET LOCAL lock_timeout = '2s';
  SET LOCAL enable_seqscan = off;
  SET LOCAL jit = off;
  SET LOCAL plan_cache_mode = force_generic_plan;
  -- Otherwise a crash could take back a revision that a client has seen.
  IF current_setting('synchronous_commit') = 'off' THEN SET LOCAL synchronous_commit = local; END IF;
  -- Only a warning tells the client that a commit's wait for a replica was cancelled.
  IF current_setting('client_min_messages') = 'error' THEN SET LOCAL client_min_messages = warning; END IF;
  PERFORM ${schema}.refuse_subscriber();
END $$;

-- A receipt is kept for ten minutes after its last use.
CREATE OR REPLACE FUNCTION ${schema}.drop_old_receipts() RETURNS void LANGUAGE sql AS $$
  DELETE FROM ${schema}.receipts WHERE id = ANY (ARRAY(
    SELECT id FROM ${schema}.receipts WHERE used_at < statement_timestamp() - interval '10 min'
    LIMIT 500 FOR UPDATE SKIP LOCKED))
$$;

-- The server makes up the id, so no late request can bring back a receipt that has expired.
CREATE OR REPLACE FUNCTION ${schema}.open_receipt(known uuid, OUT state json, OUT receipt uuid) LANGUAGE plpgsql AS $$
BEGIN
  PERFORM ${schema}.begin_writing();
  SELECT head.state INTO STRICT state FROM ${schema}.read_head(known) head;
  PERFORM ${schema}.drop_old_receipts();
  INSERT INTO ${schema}.receipts DEFAULT VALUES RETURNING id INTO receipt;
END $$;

-- Tells whether a request may run. It stores the outcomes that are likely, which often saves a second update.
CREATE OR REPLACE FUNCTION ${schema}.claim_receipt(receipt uuid, request bigint, likely text) RETURNS boolean
LANGUAGE plpgsql AS $$
BEGIN
  UPDATE ${schema}.receipts SET sequence = request, used_at = clock_timestamp(), outcomes = likely
  WHERE id = receipt AND sequence < request;
  RETURN FOUND OR receipt IS NULL;
END $$;

-- Gives the outcomes of a request, waiting if it is running, or else makes sure that it never runs. It always writes, so
-- its commit waits until a synchronous replica has the request's commit too.
CREATE OR REPLACE FUNCTION ${schema}.close_request(receipt uuid, request bigint, OUT latest bigint, OUT stored text)
LANGUAGE sql AS $$
  UPDATE ${schema}.receipts SET sequence = greatest(sequence, request), used_at = clock_timestamp(),
    outcomes = CASE WHEN sequence >= request THEN outcomes END
  WHERE id = receipt RETURNING sequence, CASE WHEN sequence = request THEN outcomes END
$$;

-- A statement that does not commit by itself keeps its locks until the last bytes of its request have come, and its
-- reply has left. This ends the sessions whose clients have stopped there, which rolls them back.
CREATE OR REPLACE FUNCTION ${schema}.end_stalled_sessions() RETURNS void LANGUAGE plpgsql AS $$
DECLARE stalled integer;
BEGIN
  FOR stalled IN
    SELECT pid FROM pg_stat_get_activity(NULL)
    WHERE state = 'active' AND backend_xid IS NOT NULL AND query ~ '[.](write|put_alone|settle|open_receipt)[(]'
      AND strpos(query, '${schema}.') > 0 AND datid = (SELECT oid FROM pg_database WHERE datname = current_database())
      AND clock_timestamp() - query_start >
        CASE wait_event WHEN 'ClientRead' THEN interval '1 s' WHEN 'ClientWrite' THEN interval '10 s' END
  LOOP
    PERFORM pg_terminate_backend(stalled);
  END LOOP;
EXCEPTION WHEN insufficient_privilege THEN
  RETURN;
END $$;

CREATE OR REPLACE FUNCTION ${schema}.settle(known uuid, receipt uuid, request bigint,
  OUT state json, OUT latest bigint, OUT outcomes text) LANGUAGE plpgsql AS $$
BEGIN
  PERFORM ${schema}.begin_writing();
  PERFORM ${schema}.end_stalled_sessions();
  SELECT * INTO latest, outcomes FROM ${schema}.close_request(receipt, request);
  SELECT head.state INTO STRICT state FROM ${schema}.read_head(known) head;
END $$;
`;
