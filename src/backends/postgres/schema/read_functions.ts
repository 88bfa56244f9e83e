import { BY_INDEX, BY_INDEX_IN_ORDER, hasKey, isInRange, prefixOf, typeOf } from "./tables.ts";

/** A page ends early at this size. The store picks a limit from the page before, whose values may have been small. */
export const PAGE_BYTES = 16 * 1024 * 1024;
/** A batch of changes ends with the revision in which it reaches either size. */
const BATCH_CHANGES = 2000, BATCH_BYTES = 2 * 1024 * 1024;

/** What every answer begins with, made from `h`, the head row. `known` is the epoch that the caller has. */
export const stateOf = (s: string): string =>
  `json_build_array(h.format, h.revision::text, h.compacted, pg_is_in_recovery(),
    h.next_expiry <= clock_timestamp(), h.epoch,
    CASE WHEN h.epoch IS DISTINCT FROM known THEN ${s}.lineage(h.cluster) END)`;

export const readHead = (s: string): string => `SELECT * INTO STRICT h FROM ${s}.head WHERE singleton`;

/** The columns of a record, from its row of the log. `RecordColumns` in read/records.ts names them. */
const RECORD = "revision bigint, ttl float8, value text, hex text";
const recordOf = (row: string, withValue?: string) => {
  const wanted = (column: string) => withValue ? `CASE WHEN ${withValue} THEN ${column} END` : column;
  return `${row}.revision, date_part('epoch', ${row}.expires_at - clock_timestamp()),
      ${wanted(`${row}.value`)}, ${wanted(`encode(${row}.bytes, 'hex')`)}`;
};

/** One row of the log. The `LIMIT` makes the planner look it up for each outer row, and not join whole tables. */
export const logRow = (s: string, revision: string, ordinal: string, condition = ""): string =>
  `LATERAL (SELECT * FROM ${s}.log l WHERE l.revision = ${revision} AND l.ordinal = ${ordinal}${condition} LIMIT 1)`;

/** The functions are `STABLE`, so all that one call reads comes from one snapshot. */
export function readFunctions(s: string): string {
  const inRange = isInRange("range_start", "range_end");
  const previous = logRow(s, "c.previous_revision", "c.previous_ordinal");
  // The versions that were current at the snapshot, and have been replaced since.
  const replaced = `${s}.log c, ${previous} p
        WHERE c.revision > snapshot AND c.previous_revision <= snapshot AND c.key >= range_start AND c.key < range_end`;
  const page = (prefix: string, condition = "") =>
    `RETURN QUERY
    SELECT NULL::json, listed.key, listed.size::bigint, listed.revision,
      date_part('epoch', listed.expires_at - clock_timestamp()), v.value, encode(v.bytes, 'hex')
    FROM (
      SELECT *, sum(found.size) OVER (ORDER BY found.key ROWS UNBOUNDED PRECEDING) - found.size AS bytes_before FROM (
        (SELECT e.key, e.revision, e.ordinal, e.size, e.expires_at FROM ${s}.entries e
        WHERE ${isInRange("range_start", "range_end", prefix)}${condition} AND e.revision <= snapshot
        ORDER BY ${prefix}, e.key LIMIT most)
        UNION ALL
        SELECT p.key, p.revision, p.ordinal, p.size, p.expires_at FROM ${replaced}
      ) found ORDER BY found.key LIMIT most
    ) listed LEFT JOIN ${logRow(s, "listed.revision", "listed.ordinal", " AND with_values")} v ON true
    WHERE listed.bytes_before < ${PAGE_BYTES} OR NOT with_values
    ORDER BY listed.key;`;

  return `
CREATE FUNCTION ${s}.lineage(cluster uuid) RETURNS json LANGUAGE sql STABLE AS $$
  SELECT json_build_array(cluster, json_agg(json_build_object('id', id, 'after', after::text) ORDER BY number))
  FROM ${s}.epochs
$$;

CREATE FUNCTION ${s}.status(known uuid) RETURNS TABLE (state json, version text) LANGUAGE sql STABLE AS $$
  SELECT ${stateOf(s)}, current_setting('server_version')
  FROM ${s}.head h
$$;

-- Whether a write is under way. It keeps this lock until its commit shows.
CREATE FUNCTION ${s}.is_writing(known uuid) RETURNS TABLE (state json, answer boolean) LANGUAGE sql AS $$
  SELECT ${stateOf(s)},
    EXISTS (SELECT FROM pg_locks l WHERE l.relation = h.tableoid AND l.mode = 'RowExclusiveLock')
  FROM ${s}.head h
$$;

-- A row for each key, in order, and the state in the first. It is plain SQL, so that a prepared statement takes it in.
CREATE FUNCTION ${s}.get(known uuid, keys text[]) RETURNS TABLE (state json, ${RECORD}) LANGUAGE sql STABLE AS $$
  SELECT (SELECT ${stateOf(s)} FROM ${s}.head h WHERE singleton AND k.number = 1),
    ${recordOf("v")}
  FROM unnest(keys) WITH ORDINALITY k (key, number)
  LEFT JOIN LATERAL (SELECT * FROM ${s}.entries e WHERE ${hasKey("k.key")} LIMIT 1) e ON true
  LEFT JOIN ${logRow(s, "e.revision", "e.ordinal")} v ON true
  ORDER BY k.number
$$;

-- The same for one key, with a plan that takes a quarter less time to run.
CREATE FUNCTION ${s}.get_one(known uuid, wanted text) RETURNS TABLE (state json, ${RECORD}) LANGUAGE sql STABLE AS $$
  SELECT ${stateOf(s)},
    ${recordOf("v")}
  FROM ${s}.head h LEFT JOIN ${s}.entries e ON ${hasKey("wanted")}
  LEFT JOIN ${logRow(s, "e.revision", "e.ordinal")} v ON true
  WHERE singleton
$$;

-- The same for a client behind a pooler, which can neither prepare a statement nor change a setting.
CREATE FUNCTION ${s}.get_pooled(known uuid, keys text[]) RETURNS TABLE (state json, ${RECORD})
LANGUAGE plpgsql STABLE ${BY_INDEX} AS $$
BEGIN
  RETURN QUERY SELECT * FROM ${s}.get(known, keys);
END $$;

-- The state, with the count as its size, and then a page of a range as it was at a revision.
CREATE FUNCTION ${s}.page(known uuid, range_start text, range_end text, of_type text, snapshot bigint, most integer,
  with_values boolean, with_count boolean)
RETURNS TABLE (state json, key text, size bigint, ${RECORD})
LANGUAGE plpgsql STABLE ${BY_INDEX_IN_ORDER} AS $$
DECLARE h ${s}.head;
BEGIN
  ${readHead(s)};
  state := ${stateOf(s)};
  snapshot := coalesce(snapshot, h.revision);
  IF snapshot NOT BETWEEN h.compacted AND h.revision THEN RETURN NEXT; RETURN; END IF;
  IF with_count THEN
    size := (SELECT count(*) FROM ${s}.entries e WHERE ${inRange} AND e.revision <= snapshot)
      + (SELECT count(*) FROM ${replaced});
  END IF;
  RETURN NEXT;
  IF of_type IS NULL THEN
    ${page("e.prefix")}
  ELSE
    ${page(prefixOf("e.key"), ` AND e.type = ${typeOf("of_type")}`)}
  END IF;
END $$;

-- The state, with the revision that the batch goes up to, and then the changes to some ranges.
CREATE FUNCTION ${s}.changes(known uuid, after bigint, starts text[], ends text[], with_previous boolean)
RETURNS TABLE (state json, key text, deleted boolean, ${RECORD},
  ${RECORD.replace(/\w+ \w+/g, "previous_$&")})
LANGUAGE plpgsql STABLE ${BY_INDEX_IN_ORDER} AS $$
DECLARE h ${s}.head; last bigint;
BEGIN
  ${readHead(s)};
  state := ${stateOf(s)};
  revision := after;
  IF after NOT BETWEEN h.compacted AND h.revision - 1 THEN RETURN NEXT; RETURN; END IF;
  SELECT coalesce(min(ahead.revision), h.revision) INTO last FROM (
    SELECT c.revision, row_number() OVER w AS number,
      sum(coalesce(c.size, 0) + coalesce(c.previous_size, 0)) OVER w AS bytes
    FROM ${s}.log c WHERE c.revision > after
    WINDOW w AS (ORDER BY c.revision, c.ordinal ROWS UNBOUNDED PRECEDING)
    ORDER BY c.revision, c.ordinal LIMIT ${BATCH_CHANGES}
  ) ahead WHERE ahead.number = ${BATCH_CHANGES} OR ahead.bytes > ${BATCH_BYTES};
  revision := last;
  RETURN NEXT;
  RETURN QUERY SELECT NULL::json, c.key, c.size IS NULL, ${recordOf("c")},
      ${recordOf("p", "with_previous")}
    FROM ${s}.log c LEFT JOIN ${previous} p ON true
    WHERE c.revision > after AND c.revision <= last
      AND (SELECT true FROM unnest(starts, ends) r (a, z) WHERE c.key >= r.a AND c.key < r.z LIMIT 1)
    ORDER BY c.revision, c.ordinal;
END $$;
`;
}
