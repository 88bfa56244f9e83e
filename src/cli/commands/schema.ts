import { postgresSchema } from "../../backends/postgres/schema/mod.ts";
import { schemaInUrl } from "../../backends/postgres/url/url.ts";
import type { Command } from "../command.ts";
import { isPostgres } from "../context.ts";

/** The `ratchet schema` command. */
export const schema: Command = {
  name: "schema",
  operands: [],
  summary: "Print the SQL that makes or migrates the Postgres tables",
  details: "A store does that by itself, if its role may. This contacts no server, and the SQL can be run again.",
  options: {
    schema: { value: "NAME", help: `The schema to make (default: the store's, or else "ratchet")` },
    role: { value: "NAME", help: "Also grant this role what a store needs" },
  },
  examples: ["ratchet schema --role app | psql shop"],
  async run(context) {
    const { args, url } = context;
    const schema = args.text("schema") ?? (isPostgres(url) ? schemaInUrl(url) : undefined);
    const sql = postgresSchema({ schema, role: args.text("role") });
    await context.show({ sql }, () => sql.trimEnd().split("\n"));
  },
};
