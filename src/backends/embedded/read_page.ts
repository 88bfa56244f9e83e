import type { RangeRequest } from "../../backend.ts";
import type { KeyRange } from "../../resource/selection.ts";
import type { Log, Version } from "./log.ts";

/**
 * The size at which a page ends early. The store picks a page's limit from the page before, which is too high when
 * large values follow small ones.
 */
const MAX_PAGE_BYTES = 16 * 1024 * 1024;
const SCAN_BATCH = 128;

/** Reads one page of a selection at a revision. `next` is where the page ended, if more may follow. */
export function readPage(log: Log, request: RangeRequest, at: number): { versions: Version[]; next?: string } {
  const { limit, keysOnly } = request;
  const versions: Version[] = [];
  let bytes = 0;
  for (const range of rangesToScan(log, request, at)) {
    for (let { after } = request;;) {
      const wanted = Math.min(SCAN_BATCH, limit - versions.length);
      const batch = log.scan(range, at, wanted, { after, keysOnly });
      for (const version of batch) {
        versions.push(version);
        if (!keysOnly) bytes += version.value.length;
        if (versions.length === limit || bytes > MAX_PAGE_BYTES) return { versions, next: version.key };
      }
      if (batch.length < wanted) break;
      after = batch[wanted - 1].key;
    }
  }
  return { versions };
}

/** The key ranges to read: the whole selection or, for a skip-scan, only the part of each scope that can match. */
function* rangesToScan(log: Log, { selection, after }: RangeRequest, at: number): Generator<KeyRange> {
  if (!selection.stretchAround) return yield selection;
  for (let { start } = selection;;) {
    const [first] = log.scan({ start, end: selection.end }, at, 1, { after, keysOnly: true });
    if (!first) return;
    const { wanted, nextScope } = selection.stretchAround(first.key);
    yield wanted;
    start = nextScope;
  }
}
