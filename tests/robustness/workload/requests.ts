import type { Consistency } from "../../../mod.ts";
import { isBulk, type Observation, type Outcome, type Request } from "../history.ts";
import type { Seen, Traits, Value, View } from "../history.ts";
import type { Random } from "../random.ts";

const keysOf = (prefix: string, length: number) => Array.from({ length }, (_, index) => `${prefix}-${index}`);

export const KEYS = keysOf("key", 64);
/** These get a larger share, so that calls collide all the time. */
const HOT_KEYS = KEYS.slice(0, 4);
const COUNTERS = keysOf("counter", 4);
const ALL_KEYS = [...KEYS, ...COUNTERS];
/** What transactions list and count. They are few and change seldom, so that one phantom is all that a run meets. */
const SEATS = keysOf("seats/key", 8);
const BATCH_KEYS = keysOf("batch/key", 12), PLAIN_KEYS = keysOf("plain/key", 12);
/** Only `deleteAll` deletes in these groups, one call at a time, since a deletion does not say who made it. */
const BULK_GROUPS = ["batch", "plain", "log"];
/** Only cascades delete in these, also one at a time. */
const TREES = ["scope", "parent"];
export const GROUPS = ["seats", "expiring", ...BULK_GROUPS];
export const COLORS = [0, 1];
export const CONSISTENCIES: Consistency[] = ["linearizable", "serializable"];
/** A key with a TTL is written about this often, and then left to expire. */
const WRITES_PER_EXPIRING_KEY = 3;
/** Calls that all contend go one at a time. More of them in flight would only starve, and take the other calls' lanes. */
const MOST_CONTENDERS = 4;
const ABORT_DELAYS_MS = [0, 1, 2, 5, 20, 100];

const READS = { get: 44, cachedGet: 20, query: 2, cachedQuery: 2, groupRead: 4, snapshot: 2 };
const WRITES = {
  ...{ create: 4, save: 9, conditionalSave: 8, update: 4, increment: 2, delete: 3, conditionalDelete: 2 },
  ...{ transact: 4, seat: 2, groupWrite: 4, expiring: 2, append: 2, deleteAll: 1, treeWrite: 3, cascade: 1 },
};
type Kind = keyof typeof READS | keyof typeof WRITES;
/** Calls come in bursts of one kind, which is what fills coalesced requests. */
const LONGEST_BURST: Partial<Record<Kind, number>> = {
  get: 32,
  cachedGet: 24,
  save: 12,
  conditionalSave: 4,
  increment: 2,
  groupWrite: 3,
  treeWrite: 4,
};
const MIXES = { reads: expand(READS), writes: expand(WRITES), all: expand({ ...READS, ...WRITES }) };

export interface Role {
  /** A client that only reads does so serializably, so it can stay on a member that has lost its peers. */
  mix: keyof typeof MIXES;
  cached: View;
}

/** Draws one round's requests. Clients pass entries and revisions to each other, as services do. */
export class Requests {
  readonly #traits: Traits;
  readonly #latest = new Map<string, Seen>();
  /** How many requests are in flight, of those that `rivalryOf` names. */
  readonly #inFlight = new Map<string, number>();
  #tags = 0;
  #expiringWrites = 0;
  /** The highest revision that any client has reported. */
  revision = 0;

  constructor(traits: Traits) {
    this.#traits = traits;
  }

  learn(request: Request, { entry, floor = 0 }: Outcome): void {
    this.revision = Math.max(this.revision, floor);
    if (entry && request.op !== "delete") this.#latest.set(entry.key, entry);
    this.#countInFlight(request, -1);
  }

  newValue(color: number): Value {
    return { tag: `w${++this.#tags}`, color };
  }

  drawBurst(random: Random, role: Role, longest: number): Request[] {
    const kind = random.pick(MIXES[role.mix]);
    const length = random.between(1, Math.min(LONGEST_BURST[kind] ?? 1, longest));
    return Array.from({ length }, () => {
      let request = this.#draw(kind, random, role);
      const rivals = this.#inFlight.get(rivalryOf(request) ?? "") ?? 0;
      if (rivals >= (isBulk(request) ? 1 : MOST_CONTENDERS)) {
        request = this.#draw("groupWrite", random, role);
      }
      this.#countInFlight(request, 1);
      // An aborted write that has no tag would excuse another's being applied twice.
      const mayAbort = !["increment", "delete"].includes(request.op) && !isBulk(request) && kind !== "expiring";
      return mayAbort && random.oneIn(50) ? { ...request, abortAfterMs: random.pick(ABORT_DELAYS_MS) } : request;
    });
  }

  #countInFlight(request: Request, by: number): void {
    const rivalry = rivalryOf(request);
    if (rivalry) this.#inFlight.set(rivalry, (this.#inFlight.get(rivalry) ?? 0) + by);
  }

  #draw(kind: Kind, random: Random, role: Role): Request {
    const { mix, cached } = role;
    const keys = random.oneIn(8) ? HOT_KEYS : kind in READS ? ALL_KEYS : KEYS;
    const key = random.pick(kind === "increment" ? COUNTERS : keys);
    const known = this.#latest.get(key);
    const value = () => this.newValue(random.pick(COLORS));
    const expect = () => known && { revision: known.revision, etag: random.oneIn(2) ? known.etag : undefined };
    const hint = () => random.oneIn(2) ? known : undefined;
    const read = (consistency = random.pick(CONSISTENCIES)) => ({
      consistency: mix === "reads" ? "serializable" : consistency,
      minRevision: random.oneIn(100) ? this.revision : undefined,
    });

    switch (kind) {
      case "get":
        return { op: "get", key, ...read() };
      case "cachedGet":
        return { op: "get", key, cached: true, view: cached, ...read("serializable") };
      case "query":
        return { op: "query", view: viewOf("", random), limit: random.between(8, 40), ...read() };
      case "cachedQuery":
        return {
          op: "query",
          cached: true,
          view: cached,
          limit: random.oneIn(8) ? 20 : undefined,
          ...read("serializable"),
        };
      case "groupRead": {
        const view = viewOf(random.pick(["", ...GROUPS]), random);
        const key = random.oneIn(2) ? random.pick(PLAIN_KEYS) : expiringKey(this.#expiringWrites - random.below(30));
        const requests: Request[] = [{ op: "count", view }, { op: "query", view, limit: 20 }, { op: "get", key }];
        return { ...random.pick(requests), ...read() };
      }
      case "snapshot": {
        const reads = [...this.#drawReads(random), { op: "get" as const, view: { key } }];
        return { op: "transact", reads: random.shuffled(reads), writes: [], together: random.oneIn(2), ...read() };
      }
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
      case "transact":
        return this.#drawTransaction(random, key);
      case "seat":
        return { key: random.pick(SEATS), ...random.oneIn(2) ? { op: "delete" } : { op: "create", value: value() } };
      case "groupWrite": {
        const op = random.pick(["create", "save", "update"] as const);
        return { op, key: random.pick([...BATCH_KEYS, ...PLAIN_KEYS]), value: value() };
      }
      case "expiring": {
        const key = expiringKey(this.#expiringWrites++);
        if (random.oneIn(3)) return { op: "update", key, value: value() };
        // Now and then a save takes the TTL away, and that entry must stay.
        return { op: "save", key, value: { ...value(), ...!random.oneIn(8) && { ttl: random.pick([1, 2]) } } };
      }
      case "append":
        return { op: "append", value: value() };
      case "treeWrite": {
        const name = random.oneIn(4) ? "root" : `key-${random.below(6)}`;
        return {
          op: "save",
          key: random.oneIn(8) ? "scopes/parent-2" : `${random.pick(TREES)}/${name}`,
          value: value(),
        };
      }
      case "cascade": {
        const group = random.pick(TREES);
        return { op: "cascade", key: `${group}/root`, view: { group } };
      }
      case "deleteAll":
        return { op: "deleteAll", view: viewOf(random.pick(BULK_GROUPS), random) };
    }
  }

  /** Its first write is a save, whose tag tells where in the log it committed. */
  #drawTransaction(random: Random, key: string): Request {
    const save = (key: string) => ({ key, value: this.newValue(random.pick(COLORS)) });
    if (this.#traits.writesOneKey) {
      return { op: "transact", reads: [{ op: "get", view: { key } }], writes: [save(key)] };
    }
    const seat = random.pick(SEATS);
    const others = [random.oneIn(2) ? save(seat) : { key: seat }, save(random.pick([...PLAIN_KEYS, ...BATCH_KEYS]))];
    return {
      op: "transact",
      reads: this.#drawReads(random),
      writes: [save(key), ...others.filter(() => random.oneIn(2))],
      together: random.oneIn(2),
      consistency: random.oneIn(4) ? "serializable" : undefined,
    };
  }

  #drawReads(random: Random): Observation[] {
    return Array.from({ length: random.between(1, 2) }, () => {
      const op = random.pick(["get", "count", "query"] as const);
      if (op === "get") return { op, view: { key: random.pick(SEATS) } };
      // The checker takes a page for the first keys, and a backend that writes one key at a time has an order of its own.
      const limit = op === "query" && !this.#traits.writesOneKey && random.oneIn(2) ? 2 : undefined;
      return { op, view: viewOf("seats", random), limit };
    });
  }
}

/** Names the requests that get in each other's way, and so are limited in number. */
function rivalryOf(request: Request): string | undefined {
  const { op, view, reads, writes } = request;
  if (isBulk(request)) return `${op} ${view!.group}`;
  return op === "append" || (writes?.length && reads!.some(({ view }) => view.group)) ? op : undefined;
}

function viewOf(group: string, random: Random): View {
  return random.oneIn(3) ? { group, color: random.pick(COLORS) } : { group };
}

function expiringKey(write: number): string {
  return `expiring/key-${Math.max(0, Math.floor(write / WRITES_PER_EXPIRING_KEY))}`;
}

function expand(weights: Partial<Record<Kind, number>>): Kind[] {
  return Object.entries<number>(weights).flatMap(([kind, weight]) => Array(weight).fill(kind));
}
