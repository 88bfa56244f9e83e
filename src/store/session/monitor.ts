import { notify } from "../../../ordering/options.ts";
import type { Counters, StoreEvent } from "../api/monitoring.ts";
import type { Telemetry } from "./telemetry.ts";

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
    const counter = event.type === "waiting" ? undefined : COUNTER_OF[event.type];
    if (counter) this.counters[counter]++;
    if (this.#telemetry.isOn) this.#telemetry.record(counter, event);
    notify(this.#listener, event);
  };
}
