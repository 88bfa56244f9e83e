import type { Entry, Query, Revision, ScanOptions, Store } from "../../mod.ts";

/** The store's latest revision, at which several scans can then read. */
export async function pinRevision(store: Store<unknown>, signal: AbortSignal): Promise<Revision> {
  return (await store.query({ rootScope: "/", isScopeQuery: true }, { limit: 1, onCorrupt() {}, signal })).revision;
}

/** A scope itself, then the scopes below it, then the resources in them all. */
export async function* scanScope(
  store: Store<unknown>,
  scope: string,
  options: ScanOptions,
): AsyncGenerator<Entry<unknown>> {
  const below = { rootScope: scope, scopeRecursive: true };
  for (const query of [...itself(scope), { ...below, isScopeQuery: true }, below]) yield* store.scan(query, options);
}

/** A scope is stored in its parent. The root and a collection are not entries. */
function itself(scope: string): Query[] {
  const [, parent, pair] = /^((?:\/planes|(?!\/planes\/))(?:\/[^/]+\/[^/]+)*)\/([^/]+\/[^/]+)\/?$/i.exec(scope) ?? [];
  return pair ? [{ rootScope: parent || "/", isScopeQuery: true, routingScopePrefix: pair }] : [];
}
