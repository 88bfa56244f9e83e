import type { Entry, Query, Revision, ScanOptions, Store } from "../../mod.ts";

/** The store's latest revision, at which several scans can then read. */
export async function latestRevision(store: Store<unknown>, signal: AbortSignal): Promise<Revision> {
  return (await store.query({ rootScope: "/", isScopeQuery: true }, { limit: 1, onCorrupt() {}, signal })).revision;
}

/** Lists a scope's own entry, then the scopes below it, then the resources in them all. */
export async function* scanScope(
  store: Store<unknown>,
  scope: string,
  options: ScanOptions,
): AsyncGenerator<Entry<unknown>> {
  const below = { rootScope: scope, scopeRecursive: true };
  for (const query of [...queryForScopeEntry(scope), { ...below, isScopeQuery: true }, below]) {
    yield* store.scan(query, options);
  }
}

/** The query for a scope's own entry, which is stored in its parent. The root and a collection have none. */
function queryForScopeEntry(scope: string): Query[] {
  const [, parent, pair] = /^((?:\/planes|(?!\/planes\/))(?:\/[^/]+\/[^/]+)*)\/([^/]+\/[^/]+)\/?$/i.exec(scope) ?? [];
  return pair ? [{ rootScope: parent || "/", isScopeQuery: true, routingScopePrefix: pair }] : [];
}
