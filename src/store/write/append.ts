import { quote } from "../../../ordering/quote.ts";
import { addToRevision, newest, parseRevision, type Revision } from "../../../ordering/revision.ts";
import { backoffMs, TIMED_OUT } from "../../../ordering/waits.ts";
import { ClusterError, ConflictError } from "../../errors.ts";
import { directoryOf, type KeyQuery } from "../../resource/plain_key.ts";
import { prefixRange, type Selection } from "../../resource/selection.ts";
import type { CreateOptions } from "../api/call_options.ts";
import { checkTtl } from "../api/checks.ts";
import type { Entry } from "../api/entry.ts";
import { pages } from "../read/pages.ts";
import type { CollectionContext } from "../session/context.ts";
import { type Call, linearized } from "../session/session.ts";
import { newDraft } from "./save.ts";
import { savedEntry, sendWrite } from "./send.ts";

/** Enough for any 64-bit revision. */
const DIGITS = 20;
const SERIAL = new RegExp(`^[0-9]{${DIGITS}}$`);

/**
 * Makes keys that sort in order of creation. A key is the store's revision, padded with zeros, so that a number is not
 * used again after its entry is deleted; or one past the last key, where that is higher, as after an import.
 */
export class Appender<T> {
  readonly #context: CollectionContext<T, KeyQuery>;
  /** The latest append to each prefix. Appends take turns, since all but one of them would lose the race. */
  readonly #lastAppend = new Map<string, Promise<unknown>>();

  constructor(context: CollectionContext<T, KeyQuery>) {
    this.#context = context;
  }

  async append(call: Call, prefix: string, data: T, options: CreateOptions): Promise<Entry<T>> {
    const { session, layout } = this.#context;
    const directory = directoryOf(prefix);
    const ttl = checkTtl(options.ttl);
    // Encoded now, so that the caller may go on to change its object. A plain value does not depend on its key.
    const draft = newDraft(this.#context, layout.locate(directory + pad("0")), data, options);

    const previous = this.#lastAppend.get(directory);
    let leave!: () => void;
    const mine = Promise.all([previous, new Promise<void>((resolve) => leave = resolve)]).then(() => {
      if (this.#lastAppend.get(directory) === mine) this.#lastAppend.delete(directory);
    });
    this.#lastAppend.set(directory, mine);
    try {
      if (previous && await session.waits.for(previous, session.timeLeft(call), call.signal) === TIMED_OUT) {
        throw new ClusterError(`The append timed out behind others to ${quote(prefix)}`);
      }
      const all = layout.select({ prefix });
      for (let races = 0;; races++) {
        const { serial, revision } = await this.#nextSerial(call, all);
        const { id, key } = layout.locate(directory + pad(serial));
        const fence = { range: { start: key, end: serialsEnd(all) }, revision };
        const put = { type: "put", key, value: draft.value, expect: "absent", ttl, fence } as const;
        const reply = await sendWrite(session, call, put, draft);
        if (reply.applied) return { ...savedEntry(draft, reply), id };

        const pauseMs = backoffMs(races, 2, 64);
        if (session.timeLeft(call) < pauseMs * 2) throw new ConflictError(`Others kept appending to ${quote(prefix)}`);
        await session.backOff(call, pauseMs);
      }
    } finally {
      leave();
    }
  }

  async #nextSerial(call: Call, all: Selection): Promise<{ serial: Revision; revision: Revision }> {
    const { session } = this.#context;
    // Keys below the floor cannot raise the result, so nearly always there is nothing to read but the revision.
    const selection = { ...all, start: all.start + pad(session.guard.revision), end: serialsEnd(all) };
    let serial = "0", revision = "0";
    for await (const page of pages(session, linearized(call), { selection, keysOnly: true })) {
      revision = page.revision;
      for (const { key } of page.records) {
        const name = key.slice(all.start.length);
        if (SERIAL.test(name)) serial = newest(serial, addToRevision(parseRevision(name), 1));
      }
    }
    return { serial: newest(serial, revision), revision };
  }
}

function pad(serial: Revision): string {
  return serial.padStart(DIGITS, "0");
}

function serialsEnd(all: Selection): string {
  return prefixRange(all.start + "9").end;
}
