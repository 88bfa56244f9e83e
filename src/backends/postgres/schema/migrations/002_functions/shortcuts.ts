/**
 * Shorter ways to get and to put one key, which is all that a lone caller does. They rely on the settings of a session
 * that is the client's own. Where nothing but the revision has changed, they give that in place of the whole state.
 */
export const shortcuts = (schema: string): string => `
-- It is PL/pgSQL, so that a statement which does not need it does not pay to set it up.
CREATE OR REPLACE FUNCTION ${schema}.whole_state(known uuid) RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (SELECT state FROM ${schema}.read_head(known));
END $$;

CREATE OR REPLACE FUNCTION ${schema}.get_alone(known uuid, wanted text)
RETURNS TABLE (state text, revision bigint, ttl float8, value text, hex text) LANGUAGE sql STABLE AS $$
  SELECT
    CASE WHEN format = 1 AND epoch = known AND epoch_table = ${schema}.seal(head.tableoid, head.xmin)
      AND NOT pg_is_in_recovery() THEN head.revision::text ELSE ${schema}.whole_state(known) END,
    change.revision, ${schema}.seconds_until(change.expires_at), change.value, encode(change.bytes, 'hex')
  FROM ${schema}.head
  LEFT JOIN ${schema}.entries ON prefix = ${schema}.key_prefix(wanted) AND digest = ${schema}.key_digest(wanted)
  LEFT JOIN ${schema}.change_at(entries.revision, entries.ordinal) change ON true
  WHERE singleton
$$;

-- It reads the entry before it has the lock, and each later statement checks what it relies on. If anything is out of
-- the ordinary, it rolls back, and leaves the request to write. Its statements are here because a call costs as much as one.
CREATE OR REPLACE PROCEDURE ${schema}.put_alone(known uuid, floor bigint, receipt uuid, request bigint,
  new_key text, new_type text, new_value text, expect bigint, ttl float8, revisions_kept bigint, bytes_kept bigint,
  INOUT state text, INOUT answer text) LANGUAGE plpgsql AS $$
DECLARE
  old record;
  expiry timestamptz;
  taken bigint;
  outcome text;
  whole_state json;
BEGIN
  <<shortcut>> BEGIN
    EXIT shortcut WHEN current_setting('synchronous_commit') = 'off'
      OR current_setting('transaction_isolation') <> 'read committed';
    SELECT * INTO old FROM ${schema}.entry_at(new_key);
    EXIT shortcut WHEN NOT ${schema}.is_expected(expect, old.revision);
    IF ttl IS NOT NULL THEN expiry := ${schema}.expiry_for(ttl, old.expires_at); END IF;

    UPDATE ${schema}.head SET revision = revision + 1, history_bytes = history_bytes + coalesce(old.size, 0),
      next_expiry = least(next_expiry, expiry), epoch_table = ${schema}.seal(tableoid, pg_current_xact_id()::xid)
    WHERE singleton AND format = 1 AND epoch = known AND revision >= floor
      AND epoch_server = pg_postmaster_start_time() AND epoch_table = ${schema}.seal(tableoid, xmin)
      AND (next_expiry <= clock_timestamp()) IS NOT TRUE
      AND NOT ${schema}.is_history_full(revision - compacted, history_bytes, revisions_kept, bytes_kept)
      AND NOT EXISTS (SELECT FROM pg_subscription_rel WHERE srrelid = '${schema}.head'::regclass)
    RETURNING revision, '[' || ${schema}.encode_outcome(revision, 1, NULL) || ']' INTO taken, outcome;
    EXIT shortcut WHEN NOT FOUND;

    UPDATE ${schema}.receipts SET sequence = request, used_at = clock_timestamp(), outcomes = outcome
    WHERE id = receipt AND sequence < request;
    EXIT shortcut WHEN NOT FOUND;

    IF old.place IS NULL THEN
      INSERT INTO ${schema}.entries (revision, ordinal, key, size, expires_at, type, prefix, digest)
      VALUES (taken, 1, new_key, octet_length(new_value), expiry, ${schema}.type_prefix(new_type),
        ${schema}.key_prefix(new_key), ${schema}.key_digest(new_key))
      ON CONFLICT DO NOTHING;
    ELSE
      UPDATE ${schema}.entries SET revision = taken, ordinal = 1, size = octet_length(new_value), expires_at = expiry
      WHERE ctid = old.place AND revision = old.revision AND ordinal = old.ordinal;
    END IF;
    EXIT shortcut WHEN NOT FOUND;

    INSERT INTO ${schema}.log
      (revision, ordinal, key, size, expires_at, previous_revision, previous_ordinal, previous_size, value)
    VALUES (taken, 1, new_key, octet_length(new_value), expiry, old.revision, old.ordinal, old.size, new_value);
    state := taken;
    answer := outcome;
    IF NOT ${schema}.may_commit_time_out() THEN COMMIT; END IF;
    RETURN;
  END;

  ROLLBACK;
  CALL ${schema}.write(known, floor, receipt, request,
    jsonb_build_array(jsonb_build_object('op', 'put', 'key', new_key, 'type', new_type, 'expect', expect, 'ttl', ttl,
      'start', 1, 'size', octet_length(new_value), 'tells', expect IS NOT NULL, 'last', true)),
    convert_to(new_value, 'UTF8'), false, revisions_kept, bytes_kept, whole_state, answer);
  state := whole_state;
END $$;
`;
