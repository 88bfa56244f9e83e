import { assert } from "@std/assert";
import { setTimeout as sleep } from "node:timers/promises";
import { openStore, type Store, type StoreEvent, type StoreOptions, type WatchEvent } from "../../mod.ts";
import { WatchReader } from "../../src/testing/conformance/watch_reader.ts";
import { SimulatedCluster } from "../../src/testing/mod.ts";

export type Counter = { n: number; by?: string };

const PATIENCE_MS = 20_000;
export const ALL = { rootScope: "/planes/radius/local/resourceGroups/shop" };
export const id = (name: string) => `${ALL.rootScope}/providers/Test.Suite/things/${name}`;
export const A = id("a"), B = id("b");
export const OUTSIDE = "/planes/radius/elsewhere";
export const increment = ({ n }: Counter): Counter => ({ n: n + 1 });

/** Three members; a serializable store that starts on the first; and a rival client that uses only the last. */
export async function simulate(options: StoreOptions = {}) {
  const cluster = new SimulatedCluster();
  const [first, second, third] = cluster.members;
  const events: StoreEvent[] = [];
  const onEvent = (event: StoreEvent) => events.push(event);
  const store: Store<Counter> = await openStore(cluster.connect(), {
    consistency: "serializable",
    onEvent,
    ...options,
  });
  const rival: Store<Counter> = await openStore(cluster.connect([third]));
  return {
    cluster,
    first,
    second,
    third,
    store,
    rival,
    events,
    /** The requests since the last look, such as `"get member-1"`. */
    served: () => cluster.takeRequests().map(({ method, member }) => `${method} ${member}`),
    [Symbol.asyncDispose]: async () => void await Promise.all([store.close(), rival.close()]),
  };
}

export function read<T>(events: AsyncIterator<WatchEvent<T>>) {
  return new WatchReader(events, PATIENCE_MS);
}

export async function until(holds: () => unknown) {
  for (const deadline = Date.now() + PATIENCE_MS; !await holds(); await sleep(5)) {
    assert(Date.now() < deadline, `Timed out waiting for ${holds}`);
  }
}
