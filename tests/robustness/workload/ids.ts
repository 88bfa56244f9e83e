// How the workload's keys, such as `key-1` and `seats/key-1`, are spelled in a store.
import { groupOf } from "../history.ts";

const RESOURCE = /\/resourceGroups\/round-(\d+)(?:-(\w+))?\/providers\/Ratchet\.Test\/items\/([\w-]+)$/;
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

export function idOf(round: number, key: string): string {
  const group = groupOf(key);
  return isPlain(group) ? key : `${scopeOf(round, group)}/providers/Ratchet.Test/items/${key.split("/").at(-1)}`;
}

/** Takes a resource's id or a stored key, and gives nothing for one that is not the workload's. */
export function parseId(id: string): { round: number; key: string } | undefined {
  const resource = RESOURCE.exec(id), plain = PLAIN_KEY.exec(id), ticket = TICKET.exec(id);
  if (resource) return { round: Number(resource[1]), key: resource.slice(2).filter(Boolean).join("/") };
  if (plain) return { round: Number(plain[1]), key: plain[2] };
  if (ticket) return { round: Number(ticket[1]), key: `lock/${ticket[2]}` };
}
