import type { Fixture, KeyKind } from "./fixture.ts";
import type { ConformanceException } from "./options.ts";

/** The body of a conformance case. It rejects if the backend misbehaves. */
export type Check = (fixture: Fixture) => Promise<void>;

/** A check, and when it applies. A bare check applies to both kinds of key on every backend. */
export interface Behaviour {
  readonly check: Check;
  /** The one kind of key that it applies to. */
  readonly only?: KeyKind;
  /** Whether it needs the `compact` option. */
  readonly compacts?: boolean;
  /** The guarantee that it tests. It is skipped for a backend that lists this as an exception. */
  readonly guarantee?: ConformanceException;
}

/** The behaviours of one topic, by name. */
export type Topic = Record<string, Check | Behaviour>;
