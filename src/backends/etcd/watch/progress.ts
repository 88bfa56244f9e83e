import { isOlder, type Revision } from "../../../../ordering/revision.ts";

/** A request that has gone unanswered for this long never will be: some watcher was behind. */
const UNANSWERED_AFTER_MS = 25;
const FIRST_SOUND_PATCH: Record<string, number> = { "3.4": 31, "3.5": 13 };

/**
 * Whether a release answers progress requests correctly. Older ones let the report overtake events, or fail to send it.
 */
export function reportsProgressSoundly(version: string): boolean {
  const [major, minor, patch] = version.split(".").map((part) => parseInt(part));
  return major > 3 || (major === 3 && (minor >= 6 || patch >= FIRST_SOUND_PATCH[`3.${minor}`]));
}

/** When a watch was added to its stream, which decides the progress reports that apply to it. */
export interface Registration {
  /** How many progress requests the stream had sent by then. */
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

  /** Notes that a watch is being added now. */
  register(): Registration {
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

  /**
   * Whether a report speaks for a watch. One that was made before the watch joined can still arrive after its
   * "created", and would vouch for a backlog that is yet to be sent.
   */
  covers(registration: Registration, revision: Revision): boolean {
    if (registration.revision === undefined) return false;
    return this.#reports > registration.requestsBefore || isOlder(registration.revision, revision);
  }
}
