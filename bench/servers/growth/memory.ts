import { setTimeout as sleep } from "node:timers/promises";
import type { BackendEndpoint } from "../../../mod.ts";
import { heldMemory } from "../measure.ts";
import { dataOf, type Fixture, type Work } from "./fixture.ts";

const METHODS = ["get", "range", "write", "commit", "deleteMany", "deleteSelected"] as const;
/** A sample takes a whole garbage collection, so only the replies whose number is a power of this have one. */
const SAMPLE_STEP = 5;

/** The most MiB that some work adds to the process, sampled as the backend replies, and at the end with its result. */
export async function peakMemory({ backend, keys }: Fixture, work: Work): Promise<number> {
  // What the last job left lingers until other requests have followed it.
  for (let n = 0; n < 3; n++) {
    await keys.save("settle", dataOf(n));
    await keys.delete("settle");
    await keys.count({ prefix: "settle" });
    await sleep(1);
  }
  const atRest = heldMemory();
  let peak = atRest;
  let replies = 0;
  let nextSample = 1;
  using _ = observeReplies(backend.endpoints[0], () => {
    replies++;
    if (replies < nextSample) return;
    nextSample *= SAMPLE_STEP;
    peak = Math.max(peak, heldMemory());
  });
  // An array keeps the result alive until it is emptied.
  const kept = [await work()];
  peak = Math.max(peak, heldMemory());
  kept.pop();
  return peak - atRest;
}

function observeReplies(endpoint: BackendEndpoint, onReply: () => void): Disposable {
  const methods = endpoint as unknown as Record<string, (...request: unknown[]) => Promise<unknown>>;
  for (const name of METHODS) {
    const method = methods[name].bind(endpoint);
    methods[name] = (...request) => method(...request).finally(onReply);
  }
  // The endpoint's own methods are on its prototype.
  return { [Symbol.dispose]: () => METHODS.forEach((name) => delete methods[name]) };
}
