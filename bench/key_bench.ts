import { compileFilters, type Filter } from "../src/resource/filter.ts";
import { locateId } from "../src/resource/id.ts";
import { type Query, selectResources } from "../src/resource/query.ts";
import { cycle, dataOf, idOf } from "./data.ts";

// The baselines do the obvious thing with split and join, and check no more than they must to get the answer.

function baselineKey(id: string): string {
  const segments = id.toLowerCase().split("/").filter((segment) => segment !== "");
  const providers = segments.indexOf("providers");
  const kind = providers < 0 ? "scope" : "resource";
  const root = segments.slice(0, providers < 0 ? -2 : providers);
  const routing = segments.slice(providers < 0 ? -2 : providers + 1);
  return [kind, `/${root.join("/")}/`, `/${routing.join("/")}/`].join("|");
}

function baselineMatches(key: string, query: Query): boolean {
  const [kind, root, routing] = key.split("|");
  const scope = `${query.rootScope.toLowerCase()}/`;
  if (kind !== (query.isScopeQuery ? "scope" : "resource")) return false;
  if (query.scopeRecursive ? !root.startsWith(scope) : root !== scope) return false;
  const type = routing.split("/").slice(1, -1).filter((_, i) => i === 0 || i % 2 === 1).join("/");
  return !query.resourceType || type === query.resourceType.toLowerCase();
}

function baselinePasses(data: unknown, filters: Filter[]): boolean {
  return filters.every(({ field, value }) =>
    field.split(".").reduce((at, name) => (at as Record<string, unknown> | undefined)?.[name], data) === value
  );
}

// Through JSON, as ids and keys come off the wire: flat strings, not the pieces they were joined from.
const flat = (texts: string[]): string[] => JSON.parse(JSON.stringify(texts));
const ids = flat(Array.from({ length: 20_000 }, (_, n) => idOf("local", n)));
const keys = flat(ids.map(baselineKey));
const values = Array.from({ length: 2000 }, (_, n) => dataOf(n));
const query = { rootScope: "/planes/radius/local", scopeRecursive: true, resourceType: "Applications.Core/containers" };
const filters = [{ field: "properties.application", value: "app-3" }];
const selection = selectResources(query), passes = compileFilters(filters)!;

function compare<T>(group: string, inputs: T[], baseline: (input: T) => unknown, ours: (input: T) => unknown): void {
  if (inputs.some((input) => baseline(input) !== ours(input))) throw new Error(`${group}: the answers differ`);
  const next = cycle(inputs), results: unknown[] = [];
  Deno.bench("split and join", { group, baseline: true }, () => void (results[0] = baseline(next())));
  Deno.bench("Ratchet", { group }, () => void (results[0] = ours(next())));
}

compare("id → key", ids, baselineKey, (id) => locateId(id).key);
compare("key matches query", keys, (key) => baselineMatches(key, query), selection.matches);
compare("data passes filter", values, (data) => baselinePasses(data, filters), passes);
