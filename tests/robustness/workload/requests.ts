import type { Consistency } from "../../../mod.ts";
import type { Outcome, Request, Seen, Value, View } from "../history.ts";
import type { Random } from "../random.ts";

export const KEYS = Array.from({ length: 64 }, (_, index) => `key-${index}`);
/** These get a larger share, so that calls collide all the time. */
const HOT_KEYS = KEYS.slice(0, 4);
const COUNTERS = Array.from({ length: 4 }, (_, index) => `counter-${index}`);
const ALL_KEYS = [...KEYS, ...COUNTERS];
export const COLORS = [0, 1];
export const CONSISTENCIES: Consistency[] = ["linearizable", "serializable"];

const READS = { get: 44, cachedGet: 20, query: 2, cachedQuery: 2 };
const WRITES = { create: 4, save: 9, conditionalSave: 8, update: 4, increment: 2, delete: 3, conditionalDelete: 2 };
type Kind = keyof typeof READS | keyof typeof WRITES;
/** Calls come in bursts of one kind, which is what fills coalesced requests. */
const LONGEST_BURST: Partial<Record<Kind, number>> = {
  get: 32,
  cachedGet: 24,
  save: 12,
  conditionalSave: 4,
  increment: 2,
};
const READER_MIX = expand(READS);
const FULL_MIX = expand({ ...READS, ...WRITES });

export interface Role {
  /** It makes only serializable reads, so it can stay on a member that has lost its peers. */
  isReader: boolean;
  cached: View;
}

/** Draws one round's requests. Clients pass entries and revisions to each other, as services do. */
export class Requests {
  readonly #latest = new Map<string, Seen>();
  #tags = 0;
  /** The highest revision that any client has reported. */
  revision = 0;

  learn({ op }: Request, { entry, floor = 0 }: Outcome): void {
    this.revision = Math.max(this.revision, floor);
    if (entry && op !== "delete") this.#latest.set(entry.key, entry);
  }

  newValue(color: number): Value {
    return { tag: `w${++this.#tags}`, color };
  }

  drawBurst(random: Random, role: Role, longest: number): Request[] {
    const kind = random.pick<Kind>(role.isReader ? READER_MIX : FULL_MIX);
    const length = random.between(1, Math.min(LONGEST_BURST[kind] ?? 1, longest));
    return Array.from({ length }, () => this.#draw(kind, random, role));
  }

  #draw(kind: Kind, random: Random, { isReader, cached }: Role): Request {
    const keys = random.oneIn(8) ? HOT_KEYS : kind in READS ? ALL_KEYS : KEYS;
    const key = random.pick(kind === "increment" ? COUNTERS : keys);
    const known = this.#latest.get(key);
    const value = () => this.newValue(random.pick(COLORS));
    const expect = () => known && { revision: known.revision, etag: random.oneIn(2) ? known.etag : undefined };
    const hint = () => random.oneIn(2) ? known : undefined;
    const read = (consistency = random.pick(CONSISTENCIES)) => ({
      consistency: isReader ? "serializable" : consistency,
      minRevision: random.oneIn(100) ? this.revision : undefined,
    });

    switch (kind) {
      case "get":
        return { op: "get", key, ...read() };
      case "cachedGet":
        return { op: "get", key, cached: true, view: cached, ...read("serializable") };
      case "query": {
        const view = random.oneIn(3) ? { color: random.pick(COLORS) } : {};
        return { op: "query", view, limit: random.between(8, 40), ...read() };
      }
      case "cachedQuery":
        return {
          op: "query",
          cached: true,
          view: cached,
          limit: random.oneIn(8) ? 20 : undefined,
          ...read("serializable"),
        };
      case "create":
      case "save":
        return { op: kind, key, value: value() };
      case "conditionalSave":
        return { op: "save", key, value: value(), expect: expect() };
      case "update":
        return { op: "update", key, value: value(), hint: hint() };
      case "increment":
        return { op: "increment", key, hint: hint() };
      case "delete":
        return random.oneIn(3) ? { op: "delete", key, validate: true, hint: hint() } : { op: "delete", key };
      case "conditionalDelete":
        return { op: "delete", key, expect: expect() };
    }
  }
}

function expand(weights: Partial<Record<Kind, number>>): Kind[] {
  return Object.entries<number>(weights).flatMap(([kind, weight]) => Array(weight).fill(kind));
}
