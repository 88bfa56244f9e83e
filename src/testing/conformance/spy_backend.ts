import { OrderingGuard } from "../../../ordering/guard.ts";
import type { Backend, BackendEndpoint, ChangeStream, WatchRequest } from "../../backend.ts";
import { EndpointError } from "../../errors.ts";

const LOCK_PREFIX = "ratchet|lock|";

/** Wraps the backend under test, to count its reads, break its watch streams and depose its lock holders. */
export class SpyBackend implements Backend {
  readonly name: string;
  readonly endpoints: readonly BackendEndpoint[];
  /** How many `get` and `range` requests have been made. */
  reads = 0;
  /** While set, streams break at their next batch and cannot be opened again. */
  watchesBlocked = false;
  readonly #backend: Backend;
  readonly #lockKeys = new Set<string>();
  readonly #streams = new Set<{ broken: boolean }>();

  constructor(backend: Backend) {
    this.#backend = backend;
    this.name = backend.name;
    this.endpoints = backend.endpoints.map((endpoint): BackendEndpoint => ({
      name: endpoint.name,
      get: (request, attempt) => (this.reads++, endpoint.get(request, attempt)),
      range: (request, attempt) => (this.reads++, endpoint.range(request, attempt)),
      write: (write, attempt) => {
        if (write.key.startsWith(LOCK_PREFIX)) this.#lockKeys.add(write.key);
        return endpoint.write(write, attempt);
      },
      status: (attempt) => endpoint.status(attempt),
      deleteMany: endpoint.deleteMany?.bind(endpoint),
      deleteSelected: endpoint.deleteSelected?.bind(endpoint),
      commit: endpoint.commit?.bind(endpoint),
      fenced: endpoint.fenced?.bind(endpoint),
      watch: async (request, attempt) => {
        if (this.watchesBlocked) throw new EndpointError("the suite blocked the watch");
        return this.#breakable(await endpoint.watch(request, attempt), request);
      },
    }));
  }

  /** How many watch streams the store has open. */
  get openStreams(): number {
    return this.#streams.size;
  }

  /** Makes each open stream drop its next batch and fail. */
  breakWatches(): void {
    for (const state of this.#streams) state.broken = true;
  }

  /** Deletes the keys of the store's locks, or of the one with this name, behind its back. */
  async deleteLockKeys(name?: string): Promise<void> {
    const guard = new OrderingGuard(this.#backend.endpoints);
    for (const key of this.#lockKeys) {
      if (name !== undefined && !key.startsWith(`${LOCK_PREFIX}${name}|`)) continue;
      await guard.write((endpoint, attempt) => endpoint.write({ type: "delete", key }, attempt));
      this.#lockKeys.delete(key);
    }
  }

  close(): Promise<void> {
    return this.#backend.close();
  }

  #breakable(stream: ChangeStream, { signal }: WatchRequest): ChangeStream {
    const state = { broken: false };
    if (!signal.aborted) this.#streams.add(state);
    signal.addEventListener("abort", () => this.#streams.delete(state));
    const isBroken = () => state.broken || this.watchesBlocked;
    return {
      requestProgress: () => stream.requestProgress?.(),
      async *[Symbol.asyncIterator]() {
        for await (const batch of stream) {
          if (isBroken()) throw new EndpointError("the suite broke the watch");
          yield batch;
        }
      },
    };
  }
}
