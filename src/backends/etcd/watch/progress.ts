import { isOlder, type Revision } from "../../../../ordering/revision.ts";

/** A request that has gone unanswered for this long never will be: some watcher was behind. */
const UNANSWERED_AFTER_MS = 25;
const FIRST_SOUND_PATCH: Record<string, number> = { "3.4": 31, "3.5": 13 };

/** Older releases let a requested progress report overtake events, or fail to send it. */
export function reportsProgressSoundly(version: string): boolean {
  const [major, minor, patch] = version.split(".").map((part) => parseInt(part));
  return major > 3 || (major === 3 && (minor >= 6 || patch >= FIRST_SOUND_PATCH[`3.${minor}`]));
}

/** When a watch joined its stream. */
export interface Arrival {
  readonly requestsBefore: number;
  /** The member's revision once the watch was in place. */
  revision?: Revision;
}

/** The progress requests of one stream. A report speaks for all watches on it, if they were there when it was made. */
export class Progress {
  readonly #send: () => void;
  #requests = 0;
  #reports = 0;
  #sentAt = -Infinity;
  #wantedAgain = false;

  constructor(send: () => void) {
    this.#send = send;
  }

  arrival(): Arrival {
    return { requestsBefore: this.#requests };
  }

  /** Any number of readers share one request at a time. */
  request(): void {
    this.#wantedAgain = performance.now() - this.#sentAt < UNANSWERED_AFTER_MS;
    if (this.#wantedAgain) return;
    this.#requests++;
    this.#sentAt = performance.now();
    this.#send();
  }

  reported(): void {
    this.#reports++;
    this.#sentAt = -Infinity;
    if (this.#wantedAgain) this.request();
  }

  /** The server's "created" can overtake an older report, which would then vouch for a backlog yet to be sent. */
  covers(arrival: Arrival, revision: Revision): boolean {
    if (arrival.revision === undefined) return false;
    return this.#reports > arrival.requestsBefore || isOlder(arrival.revision, revision);
  }
}
