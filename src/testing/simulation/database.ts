import type { Revision } from "../../../ordering/revision.ts";
import { EmbeddedEndpoint } from "../../backends/embedded/endpoint.ts";
import type { HistoryOptions } from "../../backends/history.ts";
import { MemoryLog } from "../../backends/memory/log.ts";

const EVERY_KEY = { start: "", end: "\u{10ffff}" };
/** How often idle watches are polled. That only sends them progress, since nothing changes unless the test asks. */
const POLL_MS = 100;

/** The simulated cluster's data: an in-memory endpoint that can be copied, for a stale member or a backup. */
export class Database {
  readonly endpoint: EmbeddedEndpoint;
  readonly #log = new MemoryLog();
  readonly #history: HistoryOptions;

  constructor(history: HistoryOptions, now: () => number) {
    this.#history = history;
    this.endpoint = new EmbeddedEndpoint(this.#log, { ...history, name: "", now, pollMs: POLL_MS, coalesce: true });
  }

  get revision(): Revision {
    return String(this.#log.read((head) => head.revision));
  }

  /** Copies the data and history. By default the copy's clock stands still, so that nothing in it ever expires. */
  copy(now: () => number = () => -Infinity): Database {
    const copy = new Database(this.#history, now);
    const from = this.#log, to = copy.#log;
    const head = from.read((head) => head);
    const oldest = from.scan(EVERY_KEY, head.compacted, Infinity).sort((a, b) => a.revision - b.revision);
    for (const after of oldest) to.append({ key: after.key, revision: after.revision, after });
    for (const header of from.headersAfter(head.compacted)) to.append(from.load(header));
    to.compact(head.compacted);
    to.write((copied) => Object.assign(copied, head));
    return copy;
  }
}
