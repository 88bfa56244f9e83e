import type { Fixture, Kind } from "./fixture.ts";
import type { ConformanceException } from "./options.ts";

export type Check = (fixture: Fixture) => Promise<void>;

/** A check, and when it applies. A bare check applies to both kinds of key on every backend. */
export interface Behaviour {
  readonly check: Check;
  readonly only?: Kind;
  readonly compacts?: boolean;
  readonly promise?: ConformanceException;
}

/** The behaviours of one topic, by name. */
export type Topic = Record<string, Check | Behaviour>;
