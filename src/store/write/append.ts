import { quote } from "../../../ordering/quote.ts";
import { addToRevision, newest, type Revision } from "../../../ordering/revision.ts";
import type { Put, WriteReply } from "../../backend.ts";
import { DeniedError, UnsupportedError } from "../../errors.ts";
import { insist } from "../../insist.ts";
import { directoryOf, type KeyQuery } from "../../resource/plain_key.ts";
import { prefixRange, type Selection } from "../../resource/selection.ts";
import type { CreateOptions } from "../api/call_options.ts";
import { checkTtl } from "../api/checks.ts";
import type { Entry } from "../api/entry.ts";
import { pages } from "../read/pages.ts";
import type { CollectionContext } from "../session/context.ts";
import { type Call, linearized, type Session } from "../session/session.ts";
import type { BackendStorage } from "./backend_storage.ts";
import { Contention } from "./contention.ts";
import { isDenial, type Mark, SERIAL_DIGITS, serialOf } from "./high_water_marks.ts";
import { newDraft, savedEntry } from "./save.ts";

/**
 * Creates an entry under a key that sorts after all earlier ones. Its serial is the store's revision or, where that is
 * higher, one past the directory's last key or its high-water mark.
 */
export async function append<T>(
  context: CollectionContext<T, KeyQuery, BackendStorage>,
  call: Call,
  prefix: string,
  data: T,
  options: CreateOptions,
): Promise<Entry<T>> {
  const { session, storage, layout } = context;
  const directory = directoryOf(prefix);
  const ttl = checkTtl(options.ttl);
  // Encoded now, so that the caller may go on to change its object. A plain value does not depend on its key.
  const draft = newDraft(context, layout.locate(directory + pad("0")), data, options);
  const all = layout.select({ prefix });

  const contention = new Contention(session, call, storage.turns, () => `the end of ${quote(prefix)}`);
  try {
    await contention.takeTurns([all.start]);
    while (true) {
      const [mark, listed] = await Promise.all([storage.marks.read(call, all.start), nextSerial(session, call, all)]);
      const serial = newest(listed.serial, mark?.next ?? "0");
      const { id, key } = layout.locate(directory + pad(serial));
      const fence = { range: { start: key, end: serialsEnd(all) }, revision: listed.revision };
      const put = { type: "put", key, value: draft.value, expect: "absent", ttl, fence } as const;
      const reply = await contention.send(() => putWithMark(storage, call, put, mark, serial));
      if (reply.applied) {
        contention.endAfterWrite();
        return { ...savedEntry(draft, reply), id };
      }
      await contention.backOff();
    }
  } finally {
    contention.end();
  }
}

/** Writes the entry and raises the mark, or only writes the entry if the role allows no more. */
async function putWithMark(storage: BackendStorage, call: Call, put: Put, mark: Mark | undefined, serial: Revision) {
  const reply = mark &&
    await insist(() => raiseAndPut(storage, call, put, mark, serial), isDenial).catch(ignore(DeniedError));
  if (reply) return reply;
  const unmarked = await storage.write(call, put);
  storage.marks.turnOff();
  return unmarked;
}

/** Does both in one step where the backend can, and else raises the mark first. */
async function raiseAndPut(
  storage: BackendStorage,
  call: Call,
  put: Put,
  mark: Mark,
  serial: Revision,
): Promise<WriteReply> {
  const { expect, fence, ...entry } = put, raise = storage.marks.putFor(mark, serial);
  const conditions = [{ key: mark.key, expect: mark.expect }, { key: put.key, expect: expect! }, fence!];
  const committed = await storage.commit(call, { conditions, writes: [entry, raise] }).catch(ignore(UnsupportedError));
  if (committed) return committed;
  const raised = await storage.write(call, { ...raise, expect: mark.expect });
  return raised.applied ? await storage.write(call, put) : raised;
}

function ignore(kind: typeof DeniedError | typeof UnsupportedError): (error: unknown) => undefined {
  return (error) => {
    if (!(error instanceof kind)) throw error;
  };
}

async function nextSerial(
  session: Session,
  call: Call,
  all: Selection,
): Promise<{ serial: Revision; revision: Revision }> {
  // Keys below the floor cannot raise the result, so nearly always there is nothing to read but the revision.
  const selection = { ...all, start: all.start + pad(session.guard.revision), end: serialsEnd(all) };
  let serial = "0", revision = "0";
  for await (const page of pages(session, linearized(call), { selection, keysOnly: true })) {
    revision = page.revision;
    for (const { key } of page.records) {
      const last = serialOf(key.slice(all.start.length));
      if (last !== undefined) serial = newest(serial, addToRevision(last, 1));
    }
  }
  return { serial: newest(serial, revision), revision };
}

function pad(serial: Revision): string {
  return serial.padStart(SERIAL_DIGITS, "0");
}

function serialsEnd(all: Selection): string {
  return prefixRange(all.start + "9").end;
}
