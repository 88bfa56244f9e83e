import { InvalidError } from "../../ordering/errors.ts";
import { checkFields, isObject } from "./fields.ts";
import type { Filter } from "./filter.ts";
import { isTopScope, locateId } from "./id.ts";
import { idOfKey, type KeyParts, splitKey } from "./key.ts";
import { type Query, selectResources } from "./query.ts";
import { type Selection, union } from "./selection.ts";

/** Asks for all that lies beneath an id. All but `filters` ignores case. */
export interface SubtreeQuery {
  /** An id, or `/`. Scopes, resources, children and extensions at any depth beneath it match. It does not itself. */
  under: string;
  /**
   * `true` finds only scopes, and `false` only resources.
   * @default {both}
   */
  isScopeQuery?: boolean;
  /**
   * Only this type, such as `Applications.Core/containers` or `resourceGroups`.
   * @default {every type}
   */
  resourceType?: string;
  /**
   * Conditions on the data, which must all hold.
   * @default {[]}
   */
  filters?: readonly Filter[];
}

/** Either way to ask for resources: by their scope, or by what they lie beneath. */
export type ResourceQuery = Query | SubtreeQuery;

const FIELDS = ["under", "isScopeQuery", "resourceType", "filters"];

/** Compiles either kind of query into a selection of keys. */
export function selectQuery(query: ResourceQuery): Selection {
  if (!isObject(query as unknown) || !("under" in query)) return selectResources(query as Query);
  if (query.under !== undefined) return selectSubtree(query);
  if ("rootScope" in query) return selectResources(query as Query);
  throw new InvalidError("under must be an id, not undefined");
}

function selectSubtree(query: SubtreeQuery): Selection {
  checkFields("query with under", query, FIELDS);
  const { under, isScopeQuery, resourceType } = query;
  const parts = isTopScope(under) ? undefined : splitKey(locateId(under).key)!;
  if (parts?.kind === "resource") return selectBeneathResource(parts, query);

  const select = (isScopeQuery: boolean) =>
    selectResources({ rootScope: under, scopeRecursive: true, isScopeQuery, resourceType });
  if (isScopeQuery !== undefined) return select(isScopeQuery);
  const resources = select(false), type = resources.resources!.resourceType;
  if (type === undefined) return union([resources, select(true)]);
  return type.includes("/") ? resources : select(true);
}

/** An extension's key starts with its own type and not with its parent's, so it can be anywhere in the scope. */
function selectBeneathResource(resource: KeyParts, { isScopeQuery, resourceType }: SubtreeQuery): Selection {
  const { rootScope, routingScope, parent: isExtension } = resource;
  const routingScopePrefix = isExtension ? routingScope : undefined;
  const candidates = selectResources({ rootScope, isScopeQuery, resourceType, routingScopePrefix });
  const prefix = idOfKey(resource) + "/";
  return {
    ...candidates,
    exact: false,
    signature: `${candidates.signature}>${prefix}`,
    matches(key) {
      const parts = candidates.matches(key) && splitKey(key);
      return parts ? idOfKey(parts).startsWith(prefix) : false;
    },
  };
}
