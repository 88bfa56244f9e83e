import { addToRevision, isOlder, newest, parseRevision, type Revision } from "../../../ordering/revision.ts";
import type { Expectation, Put, Write } from "../../backend.ts";
import { DeniedError } from "../../errors.ts";
import { insist } from "../../insist.ts";
import { etagOf, textOf } from "../../record.ts";
import type { Storage } from "../session/context.ts";
import { type Call, linearized, type Session } from "../session/session.ts";
import { Contention } from "./contention.ts";

/** The length of the last part of an appended key, its serial. It is enough for any 64-bit revision. */
export const SERIAL_DIGITS = 20;
const SERIAL = new RegExp(`^[0-9]{${SERIAL_DIGITS}}$`);
const PREFIX = "ratchet|append|";
/** A mark that the store's revision has passed only needs to outlast the appends that are under way. */
const PASSED_MARK_TTL = 24 * 60 * 60;
/** How long a denial of marks is believed. */
const RECHECK_DENIAL_MS = 60_000;

/** A directory's mark as it was read. */
export interface Mark {
  readonly key: string;
  /** The lowest serial that has not been used. */
  readonly next: Revision;
  readonly expect: Expectation;
}

/** The serial in the last part of a key, if it is one. */
export function serialOf(name: string): Revision | undefined {
  return SERIAL.test(name) ? parseRevision(name) : undefined;
}

export function isDenial(error: unknown): boolean {
  return error instanceof DeniedError;
}

/**
 * Keeps the highest serial of each directory that is appended to, in a key of the store's own, so that a serial is not
 * used again after its entry is deleted. There are no marks where the backend or the user's role has no room for them.
 */
export class HighWaterMarks {
  #offUntil: number;
  /** The highest serial that is waiting to be covered, by directory. */
  readonly #wanted = new Map<string, Revision>();

  constructor(private readonly session: Session, private readonly storage: Storage) {
    this.#offUntil = session.supports("commit") ? 0 : Infinity;
  }

  get #areOn(): boolean {
    return performance.now() >= this.#offUntil;
  }

  async read(call: Call, directory: string): Promise<Mark | undefined> {
    if (!this.#areOn) return undefined;
    const key = PREFIX + directory;
    try {
      const { record } = await insist(() => this.storage.get(linearized(call), { key }), isDenial);
      const last = record && serialOf(textOf(record.value));
      return { key, next: last ? addToRevision(last, 1) : "0", expect: record ? { etag: etagOf(record) } : "absent" };
    } catch (error) {
      if (!isDenial(error)) throw error;
      return undefined;
    }
  }

  /** The write that raises a mark to `serial`. */
  putFor({ key }: Mark, serial: Revision): Put {
    const isAhead = isOlder(this.session.guard.revision, serial);
    return { type: "put", key, value: serial.padStart(SERIAL_DIGITS, "0"), ttl: isAhead ? undefined : PASSED_MARK_TTL };
  }

  /** For when the role turns out to allow appending, but not marks. */
  turnOff(): void {
    if (this.#areOn) this.#offUntil = performance.now() + RECHECK_DENIAL_MS;
  }

  /** Raises a mark before a put of a serial that is ahead of the store's revision, as an import makes. */
  raiseFor(call: Call, write: Write): Promise<void> | undefined {
    const { key } = write, at = key.length - SERIAL_DIGITS;
    if (key[at - 1] !== "/" || key[0] !== "/" || write.type !== "put" || write.fence || !this.#areOn) return undefined;
    const serial = serialOf(key.slice(at));
    if (serial === undefined || !isOlder(this.session.guard.revision, serial)) return undefined;
    return insist(() => this.#raise(call, key.slice(0, at), serial), isDenial).catch((error) => {
      if (!isDenial(error)) throw error;
    });
  }

  /** One write covers all the serials that are waiting. */
  async #raise(call: Call, directory: string, serial: Revision): Promise<void> {
    const { session, storage } = this;
    this.#wanted.set(directory, newest(serial, this.#wanted.get(directory) ?? "0"));
    const contention = new Contention(session, call, storage.turns, () => "the directory's last serial");
    try {
      await contention.takeTurns([PREFIX + directory]);
      while (true) {
        const mark = await this.read(call, directory);
        if (!mark || isOlder(serial, newest(mark.next, session.guard.revision))) return;
        const put = this.putFor(mark, newest(serial, this.#wanted.get(directory) ?? "0"));
        if ((await storage.write(call, { ...put, expect: mark.expect })).applied) return;
        await contention.backOff();
      }
    } finally {
      if (this.#wanted.get(directory) === serial) this.#wanted.delete(directory);
      contention.end();
    }
  }
}
