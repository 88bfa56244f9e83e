import {
  type Attributes,
  type Counter,
  type Histogram,
  metrics,
  type ObservableCallback,
  SpanStatusCode,
  trace,
} from "@opentelemetry/api";
import { StoreError } from "../../mod.ts";

const SCOPE = "@ratchet/store";
const DURATION_BUCKETS = [0.001, 0.005, 0.01, 0.05, 0.1, 0.5, 1, 5, 10, 60];

interface Instruments {
  readonly provider: unknown;
  readonly durations: Histogram;
  readonly failures: Counter;
  stopObserving(): void;
}

/** A controller's spans and metrics. Ids and data are never recorded. */
export class ControllerTelemetry {
  readonly #attributes: Attributes;
  readonly #observeDepth: ObservableCallback;
  #instruments: Instruments | undefined;

  constructor(name: string, depth: () => number) {
    this.#attributes = { "ratchet.controller.name": name };
    this.#observeDepth = (result) => result.observe(depth(), this.#attributes);
    this.#current();
  }

  measure<R>(run: () => Promise<R>): Promise<R> {
    let attributes = this.#attributes;
    return trace.getTracer(SCOPE).startActiveSpan("ratchet.reconcile", { attributes }, async (span) => {
      const { durations, failures } = this.#current(), began = performance.now();
      try {
        return await run();
      } catch (error) {
        attributes = { ...attributes, "error.type": error instanceof StoreError ? error.code : "_OTHER" };
        span.setAttributes(attributes).setStatus({ code: SpanStatusCode.ERROR });
        failures.add(1, attributes);
        throw error;
      } finally {
        span.end();
        durations.record((performance.now() - began) / 1000, attributes);
      }
    });
  }

  close(): void {
    this.#instruments?.stopObserving();
  }

  /** The instruments of the current provider, which may be registered after the controller starts. */
  #current(): Instruments {
    const provider = metrics.getMeterProvider();
    if (this.#instruments?.provider === provider) return this.#instruments;
    this.close();
    const meter = provider.getMeter(SCOPE), depth = meter.createObservableGauge("ratchet.controller.queue.depth");
    depth.addCallback(this.#observeDepth);
    const advice = { explicitBucketBoundaries: DURATION_BUCKETS };
    return this.#instruments = {
      provider,
      durations: meter.createHistogram("ratchet.controller.reconcile.duration", { unit: "s", advice }),
      failures: meter.createCounter("ratchet.controller.failures"),
      stopObserving: () => depth.removeCallback(this.#observeDepth),
    };
  }
}
