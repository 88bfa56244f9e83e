// How the workload's keys, such as `key-1` and `seats/key-1`, are spelled in a store.
import { groupOf } from "../history.ts";

const RESOURCE = /\/resourceGroups\/round-(\d+)(?:-(\w+))?\/providers\/Ratchet\.Test\/items\/([\w-]+)$/;
const SCOPE = /\/resourceGroups\/round-(\d+)-scope$/;
const PARENT = /\/resourceGroups\/round-(\d+)-scopes\/providers\/Ratchet\.Test\/items\/parent(?:\/parts\/([\w-]+))?$/;
const PLAIN_KEY = /^\/round-(\d+)\/(.+)$/;
const TICKET = /^ratchet\|lock\|round-(\d+)\|(.+)$/;

/** Whether a group's keys are in a keyspace, where they are their own ids. */
export function isPlain(group: string): boolean {
  return group === "plain" || group === "log";
}

/** Each round has a keyspace, a lock and scopes of its own, so that its history starts from nothing. */
export function nameOf(round: number): string {
  return `round-${round}`;
}

export function scopeOf(round: number, group: string): string {
  return `/planes/radius/local/resourceGroups/${nameOf(round)}${group && "-" + group}`;
}

/**
 * The groups `scope` and `parent` are each a root and what lies beneath it. The group `scopes` lies beside both, under
 * names that start with theirs.
 */
export function idOf(round: number, key: string): string {
  const group = groupOf(key), name = key.split("/").at(-1);
  if (key === "scope/root") return scopeOf(round, group);
  if (group === "parent") return idOf(round, "scopes/parent") + (name === "root" ? "" : `/parts/${name}`);
  return isPlain(group) ? key : `${scopeOf(round, group)}/providers/Ratchet.Test/items/${name}`;
}

/** Takes a resource's id or a stored key, and gives nothing for one that is not the workload's. */
export function parseId(id: string): { round: number; key: string } | undefined {
  const scope = SCOPE.exec(id), parent = PARENT.exec(id);
  if (scope) return { round: Number(scope[1]), key: "scope/root" };
  if (parent) return { round: Number(parent[1]), key: `parent/${parent[2] ?? "root"}` };
  const resource = RESOURCE.exec(id), plain = PLAIN_KEY.exec(id), ticket = TICKET.exec(id);
  if (resource) return { round: Number(resource[1]), key: resource.slice(2).filter(Boolean).join("/") };
  if (plain) return { round: Number(plain[1]), key: plain[2] };
  if (ticket) return { round: Number(ticket[1]), key: `lock/${ticket[2]}` };
}
