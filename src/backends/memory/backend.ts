/**
 * The `memory:` backend: the embedded engine on a log that is held in this process's memory.
 *
 * @module
 */
import type { Revision } from "../../../ordering/revision.ts";
import type { Backend, BackendEndpoint } from "../../backend.ts";
import { EmbeddedEndpoint } from "../embedded/endpoint.ts";
import { HISTORY_OPTIONS } from "../history.ts";
import { MemoryLog } from "./log.ts";
import type { MemoryOptions } from "./options.ts";

/** How often to look for expired keys while a watch is open. */
const POLL_MS = 50;

/**
 * The backend behind `memory:`. Make one yourself to share it between stores.
 *
 * @example
 * ```ts
 * import { MemoryBackend, openStore } from "@ratchet/store";
 *
 * const backend = new MemoryBackend();
 * await using writer = await openStore(backend);
 * await using reader = await openStore(backend);
 * await writer.save("/planes/radius/local", {});
 * await reader.get("/planes/radius/local", { minRevision: writer.revision });
 * ```
 */
export class MemoryBackend implements Backend {
  /** Always `"memory"`. */
  readonly name = "memory";
  /** Always `true`. */
  readonly isLocal = true;
  /** The one endpoint. */
  readonly endpoints: readonly BackendEndpoint[];
  readonly #endpoint: EmbeddedEndpoint;

  /** Starts empty. */
  constructor(options: MemoryOptions = {}) {
    HISTORY_OPTIONS.and("now").check(options);
    const { now = () => Date.now() } = options;
    const embedded = { ...options, name: this.name, now, pollMs: POLL_MS, coalesce: true };
    this.#endpoint = new EmbeddedEndpoint(new MemoryLog(), embedded);
    this.endpoints = [this.#endpoint];
  }

  /** Drops the history before a revision, by default the latest. It also happens by itself. */
  compact(revision?: Revision): void {
    this.#endpoint.compact(revision);
  }

  /** Drops everything. */
  close(): Promise<void> {
    this.#endpoint.close();
    return Promise.resolve();
  }
}
