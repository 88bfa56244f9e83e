import type { Revision } from "../../../../ordering/revision.ts";
import type { Change, ChangeBatch, WatchRequest } from "../../../backend.ts";
import type { KeyRange } from "../../../resource/selection.ts";
import { compareKeys } from "../../../resource/text.ts";
import type { Caller } from "../connection/caller.ts";
import type { Row } from "../connection/exchange.ts";
import type { Host } from "../connection/host.ts";
import type { State } from "../connection/state.ts";
import { recordIn } from "../read/records.ts";
import { asBigint } from "../schema/statements.ts";

/** The columns of `changes`. */
const KEY = 1, IS_DELETION = 2, RECORD = 3, PREVIOUS = 7;
/** The server tries each range on each change, so more than these are sent as one that covers them all. */
const MOST_RANGES = 32;

/** Reads the next changes that some watches want. The batch is empty, and at `after`, if the host has none to give. */
export async function readChanges(
  host: Host,
  after: Revision,
  requests: readonly WatchRequest[],
  caller: Caller,
): Promise<{ state: State; batch: ChangeBatch }> {
  const ranges = rangesOf(requests);
  const withPrevious = requests.some(({ keepUp }) => !keepUp);
  const values = [asBigint(after), ranges.map(({ start }) => start), ranges.map(({ end }) => end), withPrevious];
  const { state, rows: [head, ...rows] } = await host.call("changes", values, caller);
  return { state, batch: { changes: rows.map(changeIn), revision: head[RECORD]! } };
}

function rangesOf(requests: readonly WatchRequest[]): KeyRange[] {
  const distinct = new Map(requests.map(({ selection }) => [`${selection.start}\0${selection.end}`, selection]));
  const ranges: KeyRange[] = [...distinct.values()];
  if (ranges.length <= MOST_RANGES) return ranges;
  return [ranges.reduce((a, b) => ({
    start: compareKeys(a.start, b.start) < 0 ? a.start : b.start,
    end: compareKeys(a.end, b.end) > 0 ? a.end : b.end,
  }))];
}

function changeIn(row: Row): Change {
  const key = row[KEY]!;
  return {
    key,
    revision: row[RECORD]!,
    before: row[PREVIOUS] === null ? undefined : recordIn(row, PREVIOUS, key),
    after: row[IS_DELETION] === "t" ? undefined : recordIn(row, RECORD, key),
  };
}
