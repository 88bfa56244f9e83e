/** The head row: the state that every answer begins with, its lock, and how a restored copy of it is noticed. */
export const head = (schema: string): string => `
-- Each write leaves in head.epoch_table a hash of its transaction's id and of the table's file. A row that anything else
-- has put there, or a copy of the database, does not match its seal.
CREATE OR REPLACE FUNCTION ${schema}.seal(head_table oid, writer xid) RETURNS oid LANGUAGE sql STABLE AS $$
  SELECT hashtext(pg_relation_filepath(head_table) || ':' || writer::text)::oid
$$;

-- Whether logical replication fills these tables. Any other write to them would stop it.
CREATE OR REPLACE FUNCTION ${schema}.is_subscriber() RETURNS boolean LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN EXISTS (SELECT FROM pg_subscription_rel WHERE srrelid = '${schema}.head'::regclass);
END $$;

-- A restore fills one table after another, and makes the primary keys last.
CREATE OR REPLACE FUNCTION ${schema}.is_whole() RETURNS boolean LANGUAGE sql STABLE AS $$
  SELECT count(*) = 5
    AND EXISTS (SELECT FROM ${schema}.epochs)
    AND CASE WHEN EXISTS (SELECT FROM ${schema}.entries) THEN EXISTS (SELECT FROM ${schema}.log)
      ELSE (SELECT size FROM ${schema}.log ORDER BY revision DESC, ordinal DESC LIMIT 1) IS NULL END
  FROM pg_index WHERE indisprimary AND indrelid IN ('${schema}.head'::regclass, '${schema}.log'::regclass,
    '${schema}.entries'::regclass, '${schema}.epochs'::regclass, '${schema}.receipts'::regclass)
$$;

-- For a head that does not match its seal: refuses tables that are half restored, and tells if they are a subscriber's.
CREATE OR REPLACE FUNCTION ${schema}.inspect_copy() RETURNS boolean LANGUAGE plpgsql STABLE SET jit = off AS $$
BEGIN
  IF NOT ${schema}.is_whole() THEN
    RAISE object_not_in_prerequisite_state USING MESSAGE = 'the tables of ${schema} are only partly restored';
  END IF;
  RETURN ${schema}.is_subscriber();
END $$;

CREATE OR REPLACE FUNCTION ${schema}.lineage(cluster uuid) RETURNS json LANGUAGE sql STABLE AS $$
  SELECT json_build_array(cluster, json_agg(json_build_object('id', id, 'after', after::text) ORDER BY number))
  FROM ${schema}.epochs
$$;

-- The epochs are left out if the last is the one that the caller knows.
CREATE OR REPLACE FUNCTION ${schema}.encode_state(head anyelement, known uuid, is_replica boolean) RETURNS json
LANGUAGE sql STABLE AS $$
  SELECT json_build_array(head.format, head.revision::text, head.compacted, is_replica,
    head.next_expiry <= statement_timestamp(), head.epoch,
    CASE WHEN head.epoch IS DISTINCT FROM known THEN ${schema}.lineage(head.cluster) END)
$$;

CREATE OR REPLACE FUNCTION ${schema}.read_head(known uuid)
RETURNS TABLE (state json, revision bigint, compacted bigint) LANGUAGE sql STABLE AS $$
  SELECT ${schema}.encode_state(head, known, pg_is_in_recovery() OR is_subscriber), revision, compacted
  FROM ${schema}.head, LATERAL (
    SELECT CASE WHEN epoch_table = ${schema}.seal(head.tableoid, head.xmin) THEN false ELSE ${schema}.inspect_copy() END
  ) copy (is_subscriber)
  WHERE singleton
$$;

CREATE OR REPLACE FUNCTION ${schema}.refuse_subscriber() RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  IF ${schema}.is_subscriber() THEN
    RAISE read_only_sql_transaction USING MESSAGE = 'the tables of ${schema} are filled by a logical subscription';
  END IF;
END $$;

-- Each statement after this one has a snapshot that was taken with the lock held.
CREATE OR REPLACE FUNCTION ${schema}.lock_head() RETURNS record LANGUAGE plpgsql AS $$
DECLARE locked record;
BEGIN
  SELECT format, epoch, revision, compacted, history_bytes, next_expiry,
    epoch_server = pg_postmaster_start_time() AND epoch_table = ${schema}.seal(tableoid, xmin) AS is_same_epoch
  INTO STRICT locked FROM ${schema}.head WHERE singleton FOR UPDATE;
  RETURN locked;
END $$;

-- After a restart, a promotion or a restore, revisions that a client has seen may be handed out again.
CREATE OR REPLACE FUNCTION ${schema}.begin_epoch() RETURNS void LANGUAGE plpgsql AS $$
DECLARE latest bigint := (SELECT max(number) + 1 FROM ${schema}.epochs);
BEGIN
  PERFORM ${schema}.inspect_copy();
  UPDATE ${schema}.head SET epoch = DEFAULT, epoch_server = DEFAULT WHERE singleton;
  INSERT INTO ${schema}.epochs (number, id, after) SELECT latest, epoch, revision FROM ${schema}.head WHERE singleton;
  DELETE FROM ${schema}.epochs WHERE number <= latest - 1000;
END $$;

-- Takes in the changes that have been logged since the head's revision, seals the head, and gives the new state.
CREATE OR REPLACE FUNCTION ${schema}.advance_head(known uuid, reached bigint) RETURNS json LANGUAGE plpgsql AS $$
DECLARE state json;
BEGIN
  UPDATE ${schema}.head SET
    revision = reached,
    epoch_table = ${schema}.seal(tableoid, pg_current_xact_id()::xid),
    (history_bytes, next_expiry) = (
      SELECT head.history_bytes + coalesce(sum(previous_size), 0), least(head.next_expiry, min(expires_at))
      FROM ${schema}.log WHERE log.revision > head.revision)
  WHERE singleton RETURNING ${schema}.encode_state(head, known, false) INTO state;
  RETURN state;
END $$;
`;
