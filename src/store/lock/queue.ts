/**
 * A lock as it is stored: one key with a TTL, a ticket, for its holder and for each waiter. The ticket that was created
 * first holds the lock. So a holder keeps the lock for exactly as long as its own key exists, which is all that a
 * fenced write has to check.
 */
import { quote } from "../../../ordering/quote.ts";
import { compareRevisions, isRevision, type Revision } from "../../../ordering/revision.ts";
import type { StoredRecord } from "../../backend.ts";
import { InvalidError, UnsupportedError } from "../../errors.ts";
import { textOf } from "../../record.ts";
import { selectPrefix } from "../../resource/selection.ts";
import { checkName } from "../../resource/text.ts";
import type { LockStatus } from "../api/lock.ts";
import { corrupt } from "../layout/layout.ts";
import { pages, restartOnCompaction } from "../read/pages.ts";
import type { Call, Session } from "../session/session.ts";

const PREFIX = "ratchet|lock|";
const MAX_NAME_LENGTH = 256;

export interface StoredTicket {
  readonly key: string;
  readonly holder: string;
  /** The revision that created it. */
  readonly token: Revision;
}

/** What the keys of a lock's tickets start with. The name is escaped, so that no lock's prefix is another's. */
export function prefixOf(name: string): string {
  return `${PREFIX}${checkLabel("lock name", name).replace(/[%|]/g, encodeURIComponent)}|`;
}

export function checkLabel(what: string, text: string): string {
  checkName(what, text);
  if (text !== "" && text.length <= MAX_NAME_LENGTH) return text;
  throw new InvalidError(`A ${what} must have from 1 to ${MAX_NAME_LENGTH} characters, not ${quote(text)}`);
}

/** A new ticket has no token yet. Each renewal stores it, since that gives the key a new revision. */
export function ticketValue(holder: string, token?: Revision): string {
  return JSON.stringify({ holder, token });
}

/** The tickets under a prefix, the oldest first. */
export function readQueue(
  session: Session,
  call: Call,
  prefix: string,
): Promise<{ tickets: StoredTicket[]; revision: Revision }> {
  checkLocksSupported(session);
  return restartOnCompaction(undefined, async () => {
    const tickets: StoredTicket[] = [];
    let revision = "0";
    for await (const page of pages(session, call, { selection: selectPrefix(prefix) })) {
      revision = page.revision;
      for (const record of page.records) tickets.push(decodeTicket(record));
    }
    return { tickets: tickets.sort((a, b) => compareRevisions(a.token, b.token)), revision };
  });
}

/** Whether a lock is held, however many wait for it. */
export function hasTickets(session: Session, call: Call, prefix: string): Promise<boolean> {
  return restartOnCompaction(undefined, async () => {
    for await (const { records } of pages(session, call, { selection: selectPrefix(prefix), wanted: 1 })) {
      if (records.map(decodeTicket).length > 0) return true;
    }
    return false;
  });
}

/** Every lock that is held, by name. */
export async function listLocks(session: Session, call: Call): Promise<LockStatus[]> {
  const locks = new Map<string, LockStatus>();
  for (const { key, holder, token } of (await readQueue(session, call, PREFIX)).tickets) {
    const name = key.slice(PREFIX.length, key.lastIndexOf("|")).replace(/%25|%7C/g, decodeURIComponent);
    if (locks.has(name)) locks.get(name)!.waiting.push(holder);
    else locks.set(name, { name, holder, token, waiting: [] });
  }
  return [...locks.keys()].sort().map((name) => locks.get(name)!);
}

export function checkLocksSupported(session: Session): void {
  if (session.supports("fenced")) return;
  const way = "implement it, or use a backend that has it";
  throw new UnsupportedError(`The ${session.backend.name} backend has no locks, since it lacks fenced; ${way}`);
}

function decodeTicket({ key, value, revision }: StoredRecord): StoredTicket {
  try {
    const { holder, token = revision } = JSON.parse(textOf(value));
    if (typeof holder === "string" && isRevision(token)) return { key, holder, token };
  } catch { /* Reported below. */ }
  throw corrupt(key, undefined, new TypeError("it is not a lock's ticket"));
}
