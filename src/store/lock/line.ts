import { onAbort } from "../../../ordering/abort.ts";
import { isOlder, type Revision } from "../../../ordering/revision.ts";
import { partitionPoint } from "../../sorted_list.ts";
import type { Call, Session } from "../session/session.ts";
import { readQueue } from "./queue.ts";
import type { Ticket } from "./ticket.ts";

/** Up to this many tickets are looked up one by one. More take a listing. */
const MOST_LOOKUPS = 8;

const linesBySession = new WeakMap<Session, Map<string, Line>>();

/** Where a ticket stands. */
export interface Place {
  /** Whether its key still exists. */
  readonly isQueued: boolean;
  /** The key of the nearest ticket ahead of it. Absent if there is none. */
  readonly ahead: string | undefined;
  /** A revision at which both held. */
  readonly revision: Revision;
}

/** The keys of a listing, the oldest first. Later tickets come behind them, so it stays true but for those that leave. */
interface Listing {
  readonly keys: readonly string[];
  readonly indexes: ReadonlyMap<string, number>;
  /** How many at its start are known to have left. */
  goneCount: number;
}

/**
 * One store's tickets for one lock. Only the first of them asks the server, and they share one listing of the queue, so
 * that a waiter's cost does not follow the length of the queue.
 */
export class Line {
  /** By token. */
  readonly #tickets: Ticket[] = [];
  #listing: Listing | undefined;

  private constructor(private readonly session: Session, private readonly prefix: string) {}

  /** Puts a ticket that has been created in its lock's line, until it is lost or removed. */
  static join(session: Session, prefix: string, ticket: Ticket): Line {
    const lines = linesBySession.get(session) ?? new Map<string, Line>();
    const line = lines.get(prefix) ?? new Line(session, prefix);
    const tickets = line.#tickets;
    linesBySession.set(session, lines);
    if (ticket.signal.aborted) return line;
    lines.set(prefix, line);
    tickets.splice(line.#countBefore(ticket), 0, ticket);
    onAbort(ticket.signal, () => {
      tickets.splice(tickets.indexOf(ticket), 1);
      if (tickets.length === 0) lines.delete(prefix);
    });
    return line;
  }

  /** This store's nearest ticket ahead of one. */
  localAhead(ticket: Ticket): Ticket | undefined {
    return this.#tickets[this.#countBefore(ticket) - 1];
  }

  /** Asks the server where a ticket stands. */
  async placeOf(ticket: Ticket, call: Call): Promise<Place> {
    const listing = this.#listing;
    const index = listing?.indexes.get(ticket.key) ?? -1;
    const isNearFront = listing && index >= listing.goneCount && index - listing.goneCount <= MOST_LOOKUPS;
    return isNearFront ? await this.#lookUp(listing, index, call) : await this.#list(ticket, call);
  }

  async #list(ticket: Ticket, call: Call): Promise<Place> {
    const { tickets, revision } = await readQueue(this.session, call, this.prefix);
    const keys = tickets.map(({ key }) => key);
    const index = keys.indexOf(ticket.key);
    this.#listing = { keys, indexes: new Map(keys.map((key, at) => [key, at])), goneCount: 0 };
    return { isQueued: index >= 0, ahead: keys[index - 1], revision };
  }

  /** The ticket's own key is read last, so that it is known to have outlived those that have left. */
  async #lookUp(listing: Listing, index: number, call: Call): Promise<Place> {
    const earlier = listing.keys.slice(listing.goneCount, index);
    const replies = await Promise.all(earlier.map((key) => this.session.get(call, { key })));
    const nearest = replies.findLastIndex(({ record }) => record);
    if (nearest >= 0) return { isQueued: true, ahead: earlier[nearest], revision: replies[nearest].revision };
    listing.goneCount = Math.max(listing.goneCount, index);
    const { record, revision } = await this.session.get(call, { key: listing.keys[index] });
    return { isQueued: record !== undefined, ahead: undefined, revision };
  }

  #countBefore({ token }: Ticket): number {
    return partitionPoint(this.#tickets, (other) => isOlder(other.token, token));
  }
}
