import { readHead, stateOf } from "./read_functions.ts";
import { BY_INDEX, digestOf, FORMAT, hasKey, isInRange, prefixOf, typeOf } from "./tables.ts";

/** How long a receipt is kept after its last use. */
export const RECEIPT_SECONDS = 600;
/** Once the records in a reply are this large, the rest of the request is left for another. */
const REPLY_BYTES = 8 * 1024 * 1024;
/** The most revisions that are compacted, and entries that expire, at a time. */
const COMPACTION_STEP = 1000, EXPIRY_STEP = 1000;
const EPOCHS_KEPT = 1000;
/** A client that has given up must not leave its statement waiting, and holding a connection, for good. */
const LOCK_TIMEOUT = "SET lock_timeout = '2s'";

/** The fields of a step. `Step` in write/jobs.ts explains them. */
const STEP = `op text, key text, range_end text, expect bigint, type text,
    start integer, size integer, is_bytes boolean, ttl float8, tells boolean, prefix text, last boolean`;

// Expressions on `step`, and on `old`, the entry that its key has.
const IS_EXPECTED = `(step.expect IS NULL OR step.expect = coalesce(old.revision, 0)
        OR step.expect = -1 AND old.revision IS NOT NULL)`;
const EXPIRY = "CASE WHEN step.ttl < 0 THEN old.expires_at ELSE clock_timestamp() + step.ttl * interval '1 s' END";
const VALUE_COLUMNS =
  `CASE WHEN step.is_bytes IS NULL THEN convert_from(substr(data, step.start, step.size), 'UTF8') END,
          CASE WHEN step.is_bytes THEN substr(data, step.start, step.size) END`;
const KEY_COLUMNS = `step.key, ${typeOf("step.type")}, ${prefixOf("step.key")},
            ${digestOf("step.key")}`;

/** `write/jobs.ts` makes the steps that `apply` runs, and reads its outcomes. */
export function writeFunctions(s: string): string {
  // Deletes entries in the next revision, and adds their number to `changed`.
  const deleteWhere = (condition: string) =>
    `WITH gone AS (DELETE FROM ${s}.entries e WHERE ${condition} RETURNING *),
      logged AS (
        INSERT INTO ${s}.log (revision, ordinal, key, previous_revision, previous_ordinal, previous_size)
        SELECT h.revision + 1, changed + row_number() OVER (ORDER BY key), key, revision, ordinal, size FROM gone)
      SELECT changed + count(*), h.history_bytes + coalesce(sum(size), 0) INTO changed, h.history_bytes FROM gone;`;
  const dropOldReceipts = `DELETE FROM ${s}.receipts WHERE id = ANY (ARRAY(
    SELECT r.id FROM ${s}.receipts r WHERE r.used_at < clock_timestamp() - interval '${RECEIPT_SECONDS} s'
    FOR UPDATE SKIP LOCKED));`;

  return `
-- Drops the history before a revision, and gives the bytes that this frees. The caller has locked the head.
CREATE FUNCTION ${s}.drop_history(compacted bigint, target bigint) RETURNS bigint
LANGUAGE plpgsql ${BY_INDEX} SET enable_hashjoin = off SET enable_mergejoin = off AS $$
DECLARE freed bigint;
BEGIN
  WITH gone AS (
    DELETE FROM ${s}.log WHERE ctid = ANY (ARRAY(
      SELECT (SELECT p.ctid FROM ${s}.log p WHERE p.revision = c.previous_revision AND p.ordinal = c.previous_ordinal)
      FROM ${s}.log c WHERE c.revision > compacted AND c.revision <= target AND c.previous_revision IS NOT NULL))
    RETURNING size)
  SELECT coalesce(sum(size), 0) INTO freed FROM gone;
  DELETE FROM ${s}.log WHERE revision > compacted AND revision <= target AND size IS NULL;
  ${dropOldReceipts}
  RETURN freed;
END $$;

-- Drops the history before a revision now, for an operator. Writes do it by themselves.
CREATE FUNCTION ${s}.compact(target bigint) RETURNS void LANGUAGE plpgsql AS $$
DECLARE h ${s}.head;
BEGIN
  ${readHead(s)} FOR UPDATE;
  target := least(target, h.revision);
  IF target <= h.compacted THEN RETURN; END IF;
  UPDATE ${s}.head SET history_bytes = history_bytes - ${s}.drop_history(compacted, target), compacted = target;
END $$;

-- Applies puts of distinct keys, each in the next revision, unless one's expectation fails. The caller has locked the
-- head. It is the common case, and one statement for them all costs half as much as three for each.
CREATE FUNCTION ${s}.put_all(latest bigint, steps jsonb, data bytea,
  OUT puts bigint, OUT replaced_bytes bigint, OUT first_expiry timestamptz)
LANGUAGE plpgsql AS $$
BEGIN
  WITH wanted AS (
    SELECT step.*, latest + step.ordinality AS revision, ${EXPIRY} AS expiry,
      ${IS_EXPECTED} AS holds,
      old.ctid AS place, old.revision AS old_revision, old.ordinal AS old_ordinal, old.size AS old_size
    FROM ROWS FROM (jsonb_to_recordset(steps) AS (${STEP})) WITH ORDINALITY step
    LEFT JOIN LATERAL (SELECT e.ctid, e.revision, e.ordinal, e.size, e.expires_at FROM ${s}.entries e
      WHERE ${hasKey("step.key")} LIMIT 1) old ON true
  ), step AS (
    SELECT * FROM wanted WHERE (SELECT bool_and(holds) FROM wanted)
  ), logged AS (
    INSERT INTO ${s}.log SELECT revision, 1, size, expiry, old_revision, old_ordinal, old_size, key,
          ${VALUE_COLUMNS}
    FROM step
  ), created AS (
    INSERT INTO ${s}.entries SELECT revision, 1, size, expiry, ${KEY_COLUMNS}
    FROM step WHERE place IS NULL
  ), updated AS (
    UPDATE ${s}.entries e SET revision = step.revision, ordinal = 1, size = step.size, expires_at = step.expiry
    FROM step WHERE e.ctid = step.place
  )
  SELECT count(*), coalesce(sum(old_size), 0), min(expiry) INTO puts, replaced_bytes, first_expiry FROM step;
END $$;

-- Runs the steps of some jobs, each job in a revision of its own. It gives no outcomes, and changes nothing, if the
-- history is not the one that the caller has checked, or the request has been answered or cancelled before.
CREATE FUNCTION ${s}.apply(known uuid, floor bigint, receipt uuid, request bigint, steps jsonb, data bytea,
  are_puts boolean, revisions_kept bigint, bytes_kept bigint, OUT state json, OUT outcomes text)
LANGUAGE plpgsql ${BY_INDEX} ${LOCK_TIMEOUT} AS $$
DECLARE
  h ${s}.head; step record; old record; moment timestamptz; expiry timestamptz; target bigint;
  changed bigint; holds boolean; is_refused boolean := false; is_fenced boolean := false;
  found_record json; reply_bytes bigint := 0; replies text[] := '{}';
BEGIN
  -- Each statement after this one has a snapshot that was taken with the lock held.
  ${readHead(s)} FOR UPDATE;
  IF receipt IS NOT NULL THEN
    PERFORM FROM ${s}.receipts r WHERE r.id = receipt AND r.sequence < request FOR UPDATE;
  END IF;
  IF NOT FOUND OR h.format <> ${FORMAT} OR h.epoch <> known OR h.revision < floor THEN
    UPDATE ${s}.receipts r SET sequence = request, outcomes = NULL WHERE r.id = receipt AND r.sequence < request;
    state := ${stateOf(s)};
    RETURN;
  END IF;
  moment := clock_timestamp();

  IF h.epoch_server <> pg_postmaster_start_time() OR h.epoch_table <> '${s}.head'::regclass THEN
    UPDATE ${s}.head SET epoch = DEFAULT, epoch_server = DEFAULT, epoch_table = tableoid RETURNING * INTO h;
    INSERT INTO ${s}.epochs SELECT max(number) + 1, h.epoch, h.revision FROM ${s}.epochs RETURNING number INTO target;
    DELETE FROM ${s}.epochs WHERE number <= target - ${EPOCHS_KEPT};
  END IF;

  -- The latest revision stays, however large, for watchers that have yet to see it.
  WHILE h.revision - h.compacted > revisions_kept + least(revisions_kept / 10, ${COMPACTION_STEP})
    OR h.history_bytes > bytes_kept AND h.revision - h.compacted > 1
  LOOP
    target := h.compacted + least((h.revision - h.compacted + 10) / 11, ${COMPACTION_STEP});
    h.history_bytes := h.history_bytes - ${s}.drop_history(h.compacted, target);
    h.compacted := target;
    EXIT WHEN clock_timestamp() > moment + interval '50 ms';
  END LOOP;

  WHILE h.next_expiry <= moment LOOP
    changed := 0;
    ${
    deleteWhere(`e.ctid = ANY (ARRAY(
        SELECT ctid FROM ${s}.entries WHERE expires_at <= moment ORDER BY expires_at LIMIT ${EXPIRY_STEP}))`)
  }
    IF changed > 0 THEN h.revision := h.revision + 1; END IF;
    SELECT min(expires_at) INTO h.next_expiry FROM ${s}.entries;
  END LOOP;

  IF are_puts THEN
    SELECT h.revision + puts, h.history_bytes + replaced_bytes, least(h.next_expiry, first_expiry),
      ARRAY(SELECT concat('["', h.revision + n, '",1]') FROM generate_series(1, puts) n),
      CASE WHEN puts = 0 THEN steps END
    INTO h.revision, h.history_bytes, h.next_expiry, replies, steps FROM ${s}.put_all(h.revision, steps, data);
  END IF;

  changed := 0;
  FOR step IN SELECT * FROM jsonb_to_recordset(steps) AS (${STEP})
  LOOP
    IF step.range_end IS NULL THEN
      SELECT e.ctid, e.revision, e.ordinal, e.size, e.expires_at INTO old FROM ${s}.entries e
      WHERE ${hasKey("step.key")};
      holds := NOT is_refused AND ${IS_EXPECTED};

      IF step.op = 'put' AND holds THEN
        changed := changed + 1;
        expiry := ${EXPIRY};
        INSERT INTO ${s}.log VALUES (h.revision + 1, changed, step.size, expiry, old.revision, old.ordinal, old.size,
          step.key, ${VALUE_COLUMNS});
        IF old.revision IS NULL THEN
          INSERT INTO ${s}.entries VALUES (h.revision + 1, changed, step.size, expiry,
            ${KEY_COLUMNS});
        ELSE
          UPDATE ${s}.entries SET revision = h.revision + 1, ordinal = changed, size = step.size, expires_at = expiry
          WHERE ctid = old.ctid;
          h.history_bytes := h.history_bytes + old.size;
        END IF;
        IF expiry IS NOT NULL THEN h.next_expiry := least(h.next_expiry, expiry); END IF;
      ELSE
        IF step.tells AND FOUND AND NOT is_fenced THEN
          SELECT json_build_array(l.revision::text, date_part('epoch', l.expires_at - moment), l.value,
            encode(l.bytes, 'hex'))
          INTO found_record FROM ${s}.log l WHERE l.revision = old.revision AND l.ordinal = old.ordinal;
          reply_bytes := reply_bytes + old.size;
        END IF;
        IF step.op = 'delete' AND holds AND old.revision IS NOT NULL THEN
          changed := changed + 1;
          INSERT INTO ${s}.log VALUES (h.revision + 1, changed, NULL, NULL, old.revision, old.ordinal, old.size, step.key);
          DELETE FROM ${s}.entries WHERE ctid = old.ctid;
          h.history_bytes := h.history_bytes + old.size;
        ELSIF step.op IN ('check', 'fence') AND NOT holds THEN
          is_refused := true;
          is_fenced := is_fenced OR step.op = 'fence';
        END IF;
      END IF;
    ELSIF is_refused THEN NULL;
    ELSIF step.prefix IS NOT NULL THEN
      SELECT bool_and((SELECT starts_with(l.value, step.prefix) FROM ${s}.log l
        WHERE l.revision = e.revision AND l.ordinal = e.ordinal) IS TRUE) IS NOT TRUE
      INTO is_refused FROM ${s}.entries e WHERE ${isInRange("step.key", "step.range_end")};
    ELSIF step.op = 'check' THEN
      is_refused := EXISTS (SELECT FROM ${s}.entries e
        WHERE ${isInRange("step.key", "step.range_end")} AND e.revision > step.expect);
    ELSE
      ${deleteWhere(isInRange("step.key", "step.range_end"))}
    END IF;

    IF step.last THEN
      IF changed > 0 THEN h.revision := h.revision + 1; END IF;
      replies := replies || CASE WHEN is_fenced THEN 'null'
        ELSE concat('["', h.revision, '",', changed, ',' || found_record::text, ']') END;
      EXIT WHEN reply_bytes > ${REPLY_BYTES};
      changed := 0;
      IF is_refused OR found_record IS NOT NULL THEN is_refused := false; is_fenced := false; found_record := NULL; END IF;
    END IF;
  END LOOP;

  outcomes := '[' || array_to_string(replies, ',') || ']';
  UPDATE ${s}.receipts r SET sequence = request, used_at = moment, outcomes = apply.outcomes WHERE r.id = receipt;
  UPDATE ${s}.head SET revision = h.revision, compacted = h.compacted, history_bytes = h.history_bytes,
    next_expiry = h.next_expiry WHERE singleton;
  state := ${stateOf(s)};
END $$;

-- Commits before it answers, so that a client which has stopped reading cannot keep the head locked.
CREATE PROCEDURE ${s}.write(known uuid, floor bigint, receipt uuid, request bigint, steps jsonb, data bytea,
  are_puts boolean, revisions_kept bigint, bytes_kept bigint, INOUT state json, INOUT outcomes text)
LANGUAGE plpgsql AS $$
BEGIN
  IF current_setting('transaction_isolation') <> 'read committed' THEN
    COMMIT;
    SET TRANSACTION ISOLATION LEVEL READ COMMITTED;
  END IF;
  -- Otherwise a crash could take back a revision that a client has seen.
  IF current_setting('synchronous_commit') = 'off' THEN SET LOCAL synchronous_commit = local; END IF;
  SELECT * INTO state, outcomes FROM ${s}.apply(known, floor, receipt, request, steps, data, are_puts,
    revisions_kept, bytes_kept);
  COMMIT;
END $$;

-- The server makes up the id, so no late request can bring back a receipt that has expired.
CREATE FUNCTION ${s}.open_receipt(known uuid, OUT state json, OUT receipt uuid) LANGUAGE plpgsql AS $$
DECLARE h ${s}.head;
BEGIN
  ${dropOldReceipts}
  INSERT INTO ${s}.receipts DEFAULT VALUES RETURNING id INTO receipt;
  ${readHead(s)};
  state := ${stateOf(s)};
END $$;

-- Gives the outcomes of a request, waiting if it is running, or else makes sure that it never runs.
CREATE FUNCTION ${s}.settle(known uuid, receipt uuid, request bigint,
  OUT state json, OUT latest bigint, OUT outcomes text)
LANGUAGE plpgsql ${LOCK_TIMEOUT} AS $$
DECLARE h ${s}.head;
BEGIN
  UPDATE ${s}.receipts r SET sequence = greatest(r.sequence, request), used_at = clock_timestamp(),
    outcomes = CASE WHEN r.sequence >= request THEN r.outcomes END
  WHERE r.id = receipt RETURNING r.sequence, r.outcomes INTO latest, outcomes;
  ${readHead(s)};
  state := ${stateOf(s)};
END $$;
`;
}
