import type { Revision } from "../../../ordering/revision.ts";
import type { SignalOptions } from "./call_options.ts";

/** Options for `lock` and `tryLock`. The signal ends the wait, and has no effect once the lock is held. */
export interface LockOptions extends SignalOptions {
  /**
   * Seconds for which the lock outlasts a holder that has crashed or been cut off. It is renewed three times as often.
   * @default {15}
   */
  ttl?: number;
  /**
   * Who holds it, such as a pod's name, for `lockHolder` and `locks` to show. It need not be unique.
   * @default {a random id}
   */
  holder?: string;
}

/** A lock that someone holds, as `locks` lists it. */
export interface LockStatus {
  /** The lock's name. */
  name: string;
  /** Who holds it. */
  holder: string;
  /** The holder's token. */
  token: Revision;
  /** Who is waiting for it, in turn. */
  waiting: string[];
}
