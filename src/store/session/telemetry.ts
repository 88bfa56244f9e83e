import { type Attributes, type Histogram, metrics, SpanKind, SpanStatusCode, trace } from "@opentelemetry/api";
import { StoreError } from "../../errors.ts";
import type { StoreEvent } from "../api/monitoring.ts";

const SCOPE = "@ratchet/store";
/** Where every copy of the OpenTelemetry API keeps the registered providers. */
const REGISTRY = Symbol.for("opentelemetry.js.api.1");
const DURATION_BUCKETS = [0.001, 0.005, 0.01, 0.05, 0.1, 0.5, 1, 5, 10];

type Providers = { trace?: unknown; metrics?: unknown };

/** Spans and metrics, named as OpenTelemetry's conventions for databases name them. Ids and data are never recorded. */
export class Telemetry {
  readonly #system: Attributes;
  #durations: { provider: unknown; histogram: Histogram } | undefined;

  constructor(backend: string) {
    this.#system = { "db.system.name": backend };
  }

  /** Whether a provider is registered. This one property read is all that a call pays when none is. */
  get isOn(): boolean {
    const providers = (globalThis as { [REGISTRY]?: Providers })[REGISTRY];
    return providers !== undefined && (providers.trace !== undefined || providers.metrics !== undefined);
  }

  measure<R>(operation: string, work: () => Promise<R>): Promise<R> {
    const attributes: Attributes = { ...this.#system, "db.operation.name": operation };
    const options = { kind: SpanKind.CLIENT, attributes };
    return trace.getTracer(SCOPE).startActiveSpan(`ratchet.${operation}`, options, async (span) => {
      const began = performance.now();
      try {
        return await work();
      } catch (error) {
        attributes["error.type"] = error instanceof StoreError ? error.code : "_OTHER";
        span.setAttributes(attributes).setStatus({ code: SpanStatusCode.ERROR });
        throw error;
      } finally {
        span.end();
        this.#histogram().record((performance.now() - began) / 1000, attributes);
      }
    });
  }

  record(counter: string | undefined, event: StoreEvent): void {
    const attributes = { ...this.#system, "server.address": event.type === "switch" ? event.to : event.endpoint };
    if (counter) metrics.getMeter(SCOPE).createCounter(`ratchet.${counter}`).add(1, attributes);
    trace.getActiveSpan()?.addEvent(`ratchet.${event.type}`, attributes);
  }

  /** The duration histogram of the current provider, which may be registered after the store is opened. */
  #histogram(): Histogram {
    const provider = metrics.getMeterProvider();
    if (this.#durations?.provider !== provider) {
      const options = { unit: "s", advice: { explicitBucketBoundaries: DURATION_BUCKETS } };
      const histogram = provider.getMeter(SCOPE).createHistogram("db.client.operation.duration", options);
      this.#durations = { provider, histogram };
    }
    return this.#durations!.histogram;
  }
}
