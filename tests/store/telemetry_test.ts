import { assert, assertEquals, assertRejects } from "@std/assert";
import { afterEach, describe, it } from "@std/testing/bdd";
import { context, metrics, SpanStatusCode, trace } from "@opentelemetry/api";
import { AsyncLocalStorageContextManager } from "@opentelemetry/context-async-hooks";
import { MeterProvider, MetricReader } from "@opentelemetry/sdk-metrics";
import { BasicTracerProvider, InMemorySpanExporter, SimpleSpanProcessor } from "@opentelemetry/sdk-trace-base";
import { type Backend, EndpointError, MemoryBackend, NotFoundError, openStore } from "../../mod.ts";
import { Telemetry } from "../../src/store/session/telemetry.ts";
import { runController } from "../../src/controller/mod.ts";
import { app, APPS } from "../support/apps.ts";

class OnDemandReader extends MetricReader {
  protected override onForceFlush = () => Promise.resolve();
  protected override onShutdown = () => Promise.resolve();
}

function withDeadFirstEndpoint(): Backend {
  const memory = new MemoryBackend();
  const refuse = () => Promise.reject(new EndpointError("down", { notApplied: true }));
  const dead = { name: "dead", get: refuse, range: refuse, write: refuse, watch: refuse, status: refuse };
  return { name: "memory", endpoints: [dead, ...memory.endpoints], close: () => memory.close() };
}

describe("OpenTelemetry", () => {
  afterEach(() => [trace, metrics, context].forEach((api) => api.disable()));

  it("is off until a provider is registered", () => {
    const telemetry = new Telemetry("memory");
    assertEquals(telemetry.isOn, false);
    metrics.setGlobalMeterProvider(new MeterProvider());
    assertEquals(telemetry.isOn, true);
  });

  it("gets a controller's queue depth, run times and failures", async () => {
    const reader = new OnDemandReader();
    metrics.setGlobalMeterProvider(new MeterProvider({ readers: [reader] }));
    await using store = await openStore("memory:");
    await Promise.all([..."abcd"].map((name) => store.save(app(name), {})));
    const stop = new AbortController(), second = Promise.withResolvers<void>(), gate = Promise.withResolvers<void>();
    const running = runController(store, {
      name: "apps",
      query: APPS,
      signal: stop.signal,
      backoff: { first: 100 },
      onError() {},
      reconcile: ({ id }) => id === app("a") ? store.get(app("none")).then() : (second.resolve(), gate.promise),
    });
    await second.promise;
    const collected = (await reader.collect()).resourceMetrics.scopeMetrics[0].metrics;
    const point = (name: string) =>
      collected.find(({ descriptor }) => descriptor.name === `ratchet.controller.${name}`)!.dataPoints[0];
    assertEquals([point("queue.depth").value, point("failures").value], [2, 1]);
    assertEquals((point("reconcile.duration").value as { count: number }).count, 1);
    assertEquals(point("failures").attributes, { "ratchet.controller.name": "apps", "error.type": "not_found" });
    stop.abort();
    gate.resolve();
    await running;
  });

  it("gets a span for each call, and metrics, with no id or data in them", async () => {
    await using store = await openStore(withDeadFirstEndpoint());
    const exporter = new InMemorySpanExporter(), reader = new OnDemandReader();
    context.setGlobalContextManager(new AsyncLocalStorageContextManager());
    trace.setGlobalTracerProvider(new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }));
    metrics.setGlobalMeterProvider(new MeterProvider({ readers: [reader] }));

    await store.save(app("private"), { private: true });
    await assertRejects(() => store.get(app("private-too")), NotFoundError);

    const spans = exporter.getFinishedSpans().map(({ name, attributes, events, status }) => ({
      name,
      attributes,
      events,
      status,
    }));
    const [save, get] = spans;
    assertEquals(spans.map(({ name }) => name), ["ratchet.save", "ratchet.get"]);
    assertEquals(save.attributes, { "db.system.name": "memory", "db.operation.name": "save" });
    assertEquals(save.events.map(({ name }) => name), ["ratchet.switch", "ratchet.retry"]);
    assertEquals([get.status.code, get.attributes["error.type"]], [SpanStatusCode.ERROR, "not_found"]);

    const measured = (await reader.collect()).resourceMetrics.scopeMetrics[0].metrics;
    assertEquals(
      Object.fromEntries(measured.map(({ descriptor, dataPoints }) => [descriptor.name, dataPoints.length])),
      {
        "ratchet.switches": 1,
        "ratchet.retries": 1,
        "db.client.operation.duration": 2,
      },
    );
    assert(!JSON.stringify([spans, measured]).includes("private"));
  });
});
