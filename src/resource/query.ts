import { InvalidError } from "../../ordering/errors.ts";
import { quote } from "../../ordering/quote.ts";
import type { Filter } from "./filter.ts";
import { checkFields } from "./fields.ts";
import { isIdOrCollection } from "./id.ts";
import { prefixRange, type Selection } from "./selection.ts";
import { checkName, lowerCase } from "./text.ts";

/** Which resources or scopes a call is about. All but `filters` ignores case. */
export interface Query {
  /** The scope to look in, such as `/planes/radius/local`. It may end in a collection, or be `/`. */
  rootScope: string;
  /**
   * Also looks in every scope below `rootScope`.
   * @default {false}
   */
  scopeRecursive?: boolean;
  /**
   * Finds scopes, such as resource groups, in place of resources.
   * @default {false}
   */
  isScopeQuery?: boolean;
  /**
   * Only this type, such as `Applications.Core/containers` or, for scopes, `resourceGroups`.
   * @default {every type}
   */
  resourceType?: string;
  /**
   * Only what lies at or under this path within its scope, such as `Microsoft.Sql/servers/main`. Whole segments count.
   * @default {everything}
   */
  routingScopePrefix?: string;
  /**
   * Conditions on the data, which must all hold.
   * @default {[]}
   */
  filters?: readonly Filter[];
}

const FIELDS = [
  "rootScope",
  "under",
  "scopeRecursive",
  "isScopeQuery",
  "resourceType",
  "routingScopePrefix",
  "filters",
];

/** Compiles a query into a selection of keys. Its filters are compiled separately, since they need the value. */
export function selectResources(query: Query): Selection {
  checkFields("query", query, FIELDS);
  const kind = flag("isScopeQuery", query.isScopeQuery) ? "scope" : "resource";
  const recursive = flag("scopeRecursive", query.scopeRecursive);
  const rootScope = rootScopeOf(query.rootScope);
  const type = optionalSegments("resourceType", query.resourceType);
  const routing = optionalSegments("routingScopePrefix", query.routingScopePrefix);

  const scopes = `${kind}|${rootScope}${recursive ? "" : "|"}`;
  const routingPrefix = commonPrefixOf(kind, type, routing);
  const pattern = patternOf(kind, type, routing);
  const exact = recursive ? pattern === undefined : type.length === 0;
  const range = prefixRange(recursive ? scopes : scopes + routingPrefix);
  const { start } = range;
  const selection: Selection = {
    ...range,
    exact,
    signature: JSON.stringify([scopes, type, routing]),
    resources: { kind, rootScope, resourceType: type.length > 0 ? type.join("/") : undefined },
    matches: exact ? (key) => key.startsWith(start) : (key) => {
      if (!key.startsWith(start)) return false;
      pattern!.lastIndex = key.indexOf("|", scopes.length - 1) + 1;
      return pattern!.test(key);
    },
  };
  if (!recursive || exact) return selection;

  return {
    ...selection,
    stretchAround(key) {
      const scope = key.slice(0, key.indexOf("|", scopes.length) + 1);
      // A key that another program wrote has no scope, so only that key can be skipped.
      if (scope === "") return { wanted: { start: key, end: key }, nextScope: key + "\x01" };
      return { wanted: prefixRange(scope + routingPrefix), nextScope: prefixRange(scope).end };
    },
  };
}

/**
 * The longest prefix that every matching routing scope has. Only a type's top level counts, since the parent's name
 * comes before a child's type.
 */
function commonPrefixOf(kind: string, type: string[], routing: string[]): string {
  const fromType = type.slice(0, kind === "scope" ? 1 : 2);
  return pathOf(routing.length >= fromType.length ? routing : fromType);
}

/** The pattern that a key must match from the start of its routing scope, or `undefined` if every key does. */
function patternOf(kind: string, type: string[], routing: string[]): RegExp | undefined {
  if (type.length === 0) return routing.length === 0 ? undefined : new RegExp(escapeRegExp(pathOf(routing)), "y");
  const namespaces = kind === "scope" ? 0 : 1;
  const shape = type.map((segment, i) => `/${escapeRegExp(segment)}${i < namespaces ? "" : "/[^/|]+"}`).join("");
  return new RegExp(`(?=${escapeRegExp(pathOf(routing))})${shape}/(?:\\||$)`, "y");
}

function rootScopeOf(text: unknown): string {
  if (text === undefined) {
    throw new InvalidError('A query needs a rootScope, or under; { under: "/" } looks everywhere');
  }
  const segments = text === "/" ? [] : segmentsOf("rootScope", text);
  if (!(text as string).startsWith("/")) throw new InvalidError(`The rootScope ${quote(text)} must start with "/"`);
  const path = pathOf(segments);
  // A resource or a collection of them is a well-formed place to look, though no root scope ever equals one.
  if (path === "/" || path === "/planes/" || isIdOrCollection(path)) return path;
  throw new InvalidError(`The rootScope ${quote(text)} must have the form [/planes](/scopeType/name)…`);
}

/** As in Radius, an empty string means that the field is not set. */
function optionalSegments(field: string, text: unknown): string[] {
  return text === undefined || text === "" ? [] : segmentsOf(field, text);
}

function segmentsOf(field: string, text: unknown): string[] {
  checkName(field, text);
  const segments = lowerCase(text).replace(/^\/|\/$/g, "").split("/");
  if (segments.includes("")) throw new InvalidError(`The ${field} ${quote(text)} has an empty segment`);
  if (text.includes("|")) throw new InvalidError(`The ${field} ${quote(text)} holds "|", which no id can`);
  return segments;
}

function flag(field: string, value: unknown): boolean {
  if (value === undefined || typeof value === "boolean") return value === true;
  throw new InvalidError(`${field} must be true or false, not ${quote(value)}`);
}

function pathOf(segments: string[]): string {
  return `/${segments.map((segment) => segment + "/").join("")}`;
}

function escapeRegExp(text: string): string {
  return text.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&");
}
