/** The sections of a stored resource key, `kind|/root scope/|/routing scope/`, all in lower case. */
export interface KeyParts {
  readonly kind: "resource" | "scope";
  /** Such as `/planes/radius/local/resourcegroups/shop/`. */
  readonly rootScope: string;
  /** Such as `/applications.core/applications/web/`; for a scope, its last pair. */
  readonly routingScope: string;
  /** For an extension resource, the routing scope of the resource that it extends. */
  readonly parent?: string;
}

const RESOURCE_KEY = /^(resource|scope)\|(\/(?:[^|]*\/)?)\|(\/[^|]+\/)(?:\|(\/[^|]+\/))?$/;

/** Takes a stored key apart, or gives `undefined` if it is not a resource's or a scope's. */
export function splitKey(key: string): KeyParts | undefined {
  const match = RESOURCE_KEY.exec(key);
  if (!match) return undefined;
  return { kind: match[1] as KeyParts["kind"], rootScope: match[2], routingScope: match[3], parent: match[4] };
}

/** The lower-cased id that is stored under a key. */
export function idOfKey({ kind, rootScope, routingScope, parent }: KeyParts): string {
  if (kind === "scope") return rootScope + routingScope.slice(1, -1);
  return `${rootScope}${parent ? `providers${parent}` : ""}providers${routingScope.slice(0, -1)}`;
}

/** The resource type of a key, such as `microsoft.sql/servers/databases` or, for a scope, `resourcegroups`. */
export function typeOfKey({ kind, routingScope }: KeyParts): string {
  const segments = routingScope.slice(1, -1).split("/");
  return kind === "scope" ? segments[0] : segments.filter((_, i) => i === 0 || i % 2 === 1).join("/");
}
