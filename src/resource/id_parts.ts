import { InvalidError } from "../../ordering/errors.ts";
import { quote } from "../../ordering/quote.ts";
import { isTopScope, locateId } from "./id.ts";
import { splitKey, typeOfKey } from "./key.ts";
import { checkName, lowerCase } from "./text.ts";

/** The parts of an id, in the id's own spelling. */
export interface IdParts {
  /** The scope that it lies in, as a query takes it. At the top, that is `/planes` or `/`. */
  rootScope: string;
  /** Such as `Microsoft.Sql/servers/databases` or, for a scope, `resourceGroups`. */
  resourceType: string;
  /** The last segment. */
  name: string;
  /** The id just above it: the resource that it is a child or an extension of, or else its scope. None at the top. */
  parent: string | undefined;
}

const PROVIDERS = "/providers";

/**
 * Takes the id of a resource or a scope apart.
 *
 * @example
 * ```ts
 * import { parseId } from "@ratchet/store";
 *
 * const { resourceType, name, parent } = parseId("/planes/radius/local/providers/Shop/carts/ada/items/tea");
 * console.log(resourceType, name, parent); // Shop/carts/items tea /planes/radius/local/providers/Shop/carts/ada
 * ```
 * @throws {InvalidError} If it is not an id.
 */
export function parseId(id: string): IdParts {
  const { id: spelling, key } = locateId(id);
  const parts = splitKey(key)!;
  // Lower-casing keeps every length, so the sections of the key can be measured off in the id.
  const routingAt = spelling.length - parts.routingScope.length + 1;
  const routingScope = spelling.slice(routingAt) + "/";
  const resourceType = typeOfKey({ ...parts, routingScope });
  const segments = spelling.split("/");
  const parent = resourceType.split("/").length === 2
    ? spelling.slice(0, routingAt - PROVIDERS.length)
    : segments.slice(0, -2).join("/");
  return {
    rootScope: spelling.slice(0, parts.rootScope.length - 1) || "/",
    resourceType,
    name: segments.at(-1)!,
    parent: parent === "" || isTopScope(parent) ? undefined : parent,
  };
}

/**
 * Builds the id of something just beneath `parent`. A name can never add a segment, so it may come from a request.
 *
 * @example
 * ```ts
 * import { childId } from "@ratchet/store";
 *
 * const group = childId("/planes/radius/local", "resourceGroups", "shop");
 * const app = childId(group, "Applications.Core/applications", "web");
 * console.log(childId(app, "secrets", "db")); // …/shop/providers/Applications.Core/applications/web/secrets/db
 * ```
 * @param parent An id, or `/` or `/planes`.
 * @param type `Namespace/type` makes a resource of a scope, or an extension of a resource. One word makes a scope of a
 * scope, or a child of a resource. A child's whole type, as `parseId` gives it, will do too.
 * @throws {InvalidError} If the name is empty or holds a slash, or the parent can have nothing of this type.
 */
export function childId(parent: string, type: string, name: string): string {
  const base = isTopScope(parent) ? parent.replace(/\/$/, "") : locateId(parent).id;
  const segments = segmentsOfType(type);
  checkName("name", name);
  if (/^\.{0,2}$|\//.test(name)) {
    // An id often becomes a URL's path, where dots would step out of it.
    throw new InvalidError(`The name ${quote(name)} must be one segment, with no "/", and not "." or ".."`);
  }

  const { id } = locateId(`${base}${segments.length === 2 ? `${PROVIDERS}/${type}` : `/${segments.at(-1)}`}/${name}`);
  if (segments.length > 1 && lowerCase(parseId(id).resourceType) !== lowerCase(type)) {
    throw new InvalidError(`Nothing of the type ${quote(type)} can lie just beneath ${quote(parent)}`);
  }
  return id;
}

/** Checks a resource type or a scope type, and splits it. */
export function segmentsOfType(type: string): string[] {
  checkName("type", type);
  const segments = type.split("/");
  if (!segments.includes("") && !type.includes("|")) return segments;
  throw new InvalidError(`The type ${quote(type)} must have the form Namespace/type(/childType)…, or be one word`);
}
