import type { RangeRequest } from "../../backend.ts";
import type { KeyRange } from "../../resource/selection.ts";
import type { Log, Version } from "./log.ts";

/** The store sizes a page by the one before, which misleads it when large values follow small ones. */
const MOST_BYTES = 16 * 1024 * 1024;
const STEP = 128;

/** Reads one page of a selection at a revision. `next` is where the page ended, if more may follow. */
export function readPage(log: Log, request: RangeRequest, at: number): { versions: Version[]; next?: string } {
  const { limit, keysOnly } = request;
  const versions: Version[] = [];
  let bytes = 0;
  for (const range of stretchesOf(log, request, at)) {
    for (let { after } = request;;) {
      const wanted = Math.min(STEP, limit - versions.length);
      const step = log.scan(range, at, wanted, { after, keysOnly });
      for (const version of step) {
        versions.push(version);
        if (!keysOnly) bytes += version.value.length;
        if (versions.length === limit || bytes > MOST_BYTES) return { versions, next: version.key };
      }
      if (step.length < wanted) break;
      after = step[wanted - 1].key;
    }
  }
  return { versions };
}

/** The whole selection or, where it can tell, only the stretch of each scope that can match. */
function* stretchesOf(log: Log, { selection, after }: RangeRequest, at: number): Generator<KeyRange> {
  if (!selection.stretchAround) return yield selection;
  for (let { start } = selection;;) {
    const [first] = log.scan({ start, end: selection.end }, at, 1, { after, keysOnly: true });
    if (!first) return;
    const { wanted, nextScope } = selection.stretchAround(first.key);
    yield wanted;
    start = nextScope;
  }
}
