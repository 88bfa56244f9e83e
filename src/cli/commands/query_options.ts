import type { Collection, Filter, KeyQuery, ResourceQuery, Store } from "../../../mod.ts";
import { quote } from "../../../ordering/quote.ts";
import { NumberLiteral, parseExactJson } from "../../resource/exact_number.ts";
import type { Arguments, Options } from "../arguments.ts";
import { Failure, usageError } from "../failure.ts";

/** The option that {@linkcode collectionOf} reads. */
export const KEYSPACE_OPTION: Options = {
  keyspace: { short: "k", value: "PREFIX", help: "Work on the plain JSON keys under PREFIX, not on resources" },
};

/** The options that {@linkcode queryOf} reads. */
export const QUERY_OPTIONS: Options = {
  recursive: { short: "r", help: "Look in the scopes below SCOPE too (the default with no SCOPE)" },
  scopes: { help: "Find scopes, such as resource groups, in place of resources" },
  type: { short: "t", value: "TYPE", help: "Only this type, such as Applications.Core/containers" },
  under: {
    value: "ID",
    help:
      "All that lies beneath ID. Or, given a path such as Microsoft.Sql/servers/main, only what is at or under it in its scope",
  },
  filter: {
    value: "FIELD=VALUE",
    multiple: true,
    help: `Only where a field equals VALUE: a number, true, false, null, "quoted" or plain text. Repeatable`,
  },
  ...KEYSPACE_OPTION,
};

/** The collection to work on: the keyspace that `--keyspace` names, or else the store's resources. */
export function collectionOf(store: Store<unknown>, args: Arguments): Collection<unknown, ResourceQuery | KeyQuery> {
  const prefix = args.text("keyspace");
  return prefix === undefined ? store : store.keyspace(prefix);
}

/** Builds a query from the SCOPE operand and the query options. */
export function queryOf(args: Arguments): ResourceQuery | KeyQuery {
  args.exclude("keyspace", ["scopes", "type"]);
  const [scope] = args.operands, under = args.text("under");
  const filters = args.list("filter").map(parseFilter);
  if (under !== undefined && (args.has("keyspace") || meansId(under, args))) {
    if (scope !== undefined) throw usageError("Give SCOPE or --under ID, not both");
    if (args.has("keyspace")) return { under, filters };
    return { under, isScopeQuery: args.has("scopes") || undefined, resourceType: args.text("type"), filters };
  }
  if (args.has("keyspace")) return { prefix: scope, filters };
  return {
    rootScope: scope ?? "/",
    scopeRecursive: scope === undefined || args.has("recursive"),
    isScopeQuery: args.has("scopes"),
    resourceType: args.text("type"),
    routingScopePrefix: under,
    filters,
  };
}

/** Whether `--under` has an id, and not a path within a scope, which may start with a slash too. */
function meansId(under: string, args: Arguments): boolean {
  if (/^\/(?:planes(?:\/|$)|(?:.+\/)?providers\/|$)/i.test(under)) return true;
  // Another scope looks just like a path such as /Shop/seats, so only Azure's well-known roots are taken for one.
  return args.operands.length === 0 && !args.has("scopes") && /^\/(?:subscriptions|tenants)\//i.test(under);
}

function parseFilter(text: string): Filter {
  const [, field, literal] = /^([^=]+)=(.*)$/s.exec(text) ?? [];
  if (field === undefined) throw usageError(`--filter takes FIELD=VALUE, not ${quote(text)}`);
  let value: unknown;
  try {
    value = parseExactJson(literal, "literal");
  } catch {
    value = literal;
  }
  if (value instanceof NumberLiteral) {
    throw new Failure(
      "invalid",
      `The filter ${quote(text)} has a number that is neither an integer nor a double; quote it to mean text`,
    );
  }
  return { field, value: value as Filter["value"] };
}
