const ID = /\/resourceGroups\/round-(\d+)\/providers\/Ratchet\.Test\/items\/([\w-]+)$/;

/** Each round has a scope of its own, so that its history starts from nothing. */
export function scopeOf(round: number): string {
  return `/planes/radius/local/resourceGroups/round-${round}`;
}

export function idOf(round: number, key: string): string {
  return `${scopeOf(round)}/providers/Ratchet.Test/items/${key}`;
}

export function parseId(id: string): { round: number; key: string } {
  const [, round, key] = ID.exec(id)!;
  return { round: Number(round), key };
}
