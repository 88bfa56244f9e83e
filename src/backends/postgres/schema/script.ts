import { MIGRATIONS } from "./migrations/mod.ts";

export const TABLES = ["head", "entries", "log", "epochs", "receipts"];

/** The advisory lock under which processes that start at once take turns. It is "ratchet" in ASCII. */
const SETUP_LOCK = 0x72617463686574n;

/**
 * The number of the last migration is in the comment on the table `head`, so a dump or a restore keeps it with the
 * functions, and never with the rows. The first release wrote none.
 */
const COMMENT = "Ratchet migration";

/** SQL for the number of the last migration, given SQL for the OID of `head`. */
export function lastMigrationOf(head: string): string {
  return `coalesce(substring(obj_description(${head}, 'pg_class') FROM '^${COMMENT} ([0-9]+)')::integer, 1)`;
}

/** One statement that applies whichever migrations a schema lacks, all or none. */
export function migrationScript(name: string): string {
  const schema = `"${name}"`;
  const bodies = MIGRATIONS.map((migration) => migration(schema));
  const steps = bodies.map((body, index) =>
    `-- Migration ${index + 1}\nIF applied < ${index + 1} THEN${body}END IF;\n`
  );
  return `DO $setup$
DECLARE
  applied integer;
  earlier_routines oid[];
  head_owner regrole;
  routine regprocedure;
  caller text;
BEGIN
PERFORM pg_advisory_xact_lock(${SETUP_LOCK});
IF NOT EXISTS (SELECT FROM pg_namespace WHERE nspname = '${name}') THEN CREATE SCHEMA ${schema}; END IF;
applied := coalesce((
  SELECT ${lastMigrationOf("oid")}
  FROM pg_class WHERE relnamespace = '${schema}'::regnamespace AND relname = 'head'), 0);
IF applied >= ${MIGRATIONS.length} THEN RETURN; END IF;
earlier_routines := ARRAY(SELECT oid FROM pg_proc WHERE pronamespace = '${schema}'::regnamespace);
${refuseClashes(bodies.join(""))}
${steps.join("\n")}
${handOver(schema)}
COMMENT ON TABLE ${schema}.head IS '${COMMENT} ${MIGRATIONS.length}';
END $setup$;
`;
}

/** Without the tables, a function by one of these names is another application's, or part of a restore under way. */
function refuseClashes(sql: string): string {
  const names = new Set(Array.from(sql.matchAll(/REPLACE (?:FUNCTION|PROCEDURE) \S+\.(\w+)\(/g), ([, name]) => name));
  return `routine := (SELECT min(oid) FROM pg_proc WHERE applied = 0 AND oid = ANY (earlier_routines)
  AND proname = ANY ('{${[...names].join(", ")}}'));
IF routine IS NOT NULL THEN RAISE duplicate_function USING MESSAGE = format('function %s already exists', routine); END IF;
`;
}

function handOver(schema: string): string {
  return `-- What is new gets the owner of the tables, who can then migrate next time, and the callers that the old functions have.
IF applied > 0 THEN
  head_owner := (SELECT relowner FROM pg_class WHERE oid = '${schema}.head'::regclass);
  EXECUTE format('ALTER TYPE ${schema}.write_step OWNER TO %s', head_owner);
  FOR routine IN SELECT oid FROM pg_proc WHERE pronamespace = '${schema}'::regnamespace AND oid <> ALL (earlier_routines)
  LOOP
    EXECUTE format('ALTER ROUTINE %s OWNER TO %s', routine, head_owner);
    FOR caller IN
      SELECT CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END
      FROM pg_proc, aclexplode(coalesce(proacl, acldefault('f', proowner)))
      WHERE oid = '${schema}.status(uuid)'::regprocedure
    LOOP
      EXECUTE format('GRANT EXECUTE ON ROUTINE %s TO %s', routine, caller);
    END LOOP;
  END LOOP;
END IF;`;
}
