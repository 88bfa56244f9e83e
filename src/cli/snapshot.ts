import { existsSync } from "node:fs";
import type { Entry, Query, Revision, ScanOptions, Store } from "../../mod.ts";
import { type Context, sqlitePathOf } from "./context.ts";

/**
 * The store to use for a long read of the one at `url`. For a SQLite file it is a snapshot, since a busy writer compacts
 * that file's history within seconds.
 */
export async function forLongRead(context: Context, store: Store<unknown>, url: string): Promise<Store<unknown>> {
  const path = sqlitePathOf(url);
  if (!path || !existsSync(path)) return store;
  // This read deletes what has expired, which a snapshot cannot.
  await latestRevision(store, context.signal, context.args.text("min-revision"));
  const { openSnapshot } = await import("../backends/sqlite/snapshot.ts");
  return await context.open(openSnapshot(path));
}

/** The store's latest revision, at which several scans can then read. */
export async function latestRevision(
  store: Store<unknown>,
  signal: AbortSignal,
  minRevision?: Revision,
): Promise<Revision> {
  const options = { limit: 1, onCorrupt() {}, minRevision, signal };
  return (await store.query({ rootScope: "/", isScopeQuery: true }, options)).revision;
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
