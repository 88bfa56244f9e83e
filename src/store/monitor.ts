import type { GuardEvent } from "../../ordering/events.ts";
import { notify } from "../../ordering/options.ts";
import type { Telemetry } from "./telemetry.ts";

/** A watch or a cache lost its stream, and will resume from where it was. */
export interface ReconnectEvent {
  /** Always `"reconnect"`. */
  readonly type: "reconnect";
  /** The endpoint that served the stream. */
  readonly endpoint: string;
  /** How the stream failed. */
  readonly error: Error;
}

/** Something that the store dealt with on its own. */
export type StoreEvent = GuardEvent | ReconnectEvent;

/** How many events of each type there have been. */
export interface Counters {
  /** Stale answers that were caught. */
  violations: number;
  /** Moves to another endpoint. */
  switches: number;
  /** Requests that were sent again after a failure. */
  retries: number;
  /** Watch streams that were lost. */
  reconnects: number;
}

const COUNTER_OF = { violation: "violations", switch: "switches", retry: "retries", reconnect: "reconnects" } as const;

/** Counts events, and passes them to the user's listener and to OpenTelemetry. */
export class Monitor {
  readonly counters: Counters = { violations: 0, switches: 0, retries: 0, reconnects: 0 };
  readonly #listener: ((event: StoreEvent) => void) | undefined;
  readonly #telemetry: Telemetry;

  constructor(listener: ((event: StoreEvent) => void) | undefined, telemetry: Telemetry) {
    this.#listener = listener;
    this.#telemetry = telemetry;
  }

  readonly emit = (event: StoreEvent): void => {
    const counter = COUNTER_OF[event.type];
    this.counters[counter]++;
    if (this.#telemetry.isOn) this.#telemetry.record(counter, event);
    notify(this.#listener, event);
  };
}
