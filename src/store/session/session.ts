/**
 * What all calls of one store share: the guarded backend, the settings, events and telemetry.
 *
 * @module
 */
import { onAbort, throwIfAborted } from "../../../ordering/abort.ts";
import { OrderingGuard } from "../../../ordering/guard.ts";
import { turns } from "../../../ordering/next_turn.ts";
import { checkConsistency, type Consistency } from "../../../ordering/policy.ts";
import { quote } from "../../../ordering/quote.ts";
import { isOlder, parseRevision, type Revision } from "../../../ordering/revision.ts";
import { closedError, Waits } from "../../../ordering/waits.ts";
import type { Backend, BackendEndpoint, GetReply, GetRequest, RangeReply, RangeRequest } from "../../backend.ts";
import {
  ClusterError,
  CompactedError,
  EndpointError,
  InvalidError,
  NoGreaterRevisionError,
  OrderViolationError,
} from "../../errors.ts";
import { isObject } from "../../resource/fields.ts";
import type { ReadOptions } from "../api/call_options.ts";
import { checkOptionNames } from "../api/option_names.ts";
import { Gate } from "./gate.ts";
import { Monitor } from "./monitor.ts";
import { Pacer } from "./pacer.ts";
import { PageBudget } from "./page_budget.ts";
import type { Settings } from "./settings.ts";
import { Telemetry } from "./telemetry.ts";
import { Turns } from "./turns.ts";

/** One of the user's calls, however many requests it takes. */
export interface Call {
  readonly operation: string;
  readonly signal?: AbortSignal;
  /** Absent for calls with no natural end, whose requests each get the whole time limit. */
  readonly deadline?: number;
  readonly consistency?: Consistency;
  readonly minRevision?: Revision;
}

/** How long `close` waits for locks to be released. */
const CLOSE_DELAY_MS = 1000;
const MOST_WATCH_REQUESTS = 32;

const sessionsUsing = new WeakMap<Backend, number>();

/** What a store shares with its keyspaces, watches and caches: the guarded backend, and its lifetime. */
export class Session {
  readonly settings: Settings;
  readonly backend: Backend;
  readonly guard: OrderingGuard<BackendEndpoint>;
  readonly monitor: Monitor;
  readonly waits: Waits = new Waits();
  readonly turns: Turns = new Turns(this.waits);
  readonly pacer: Pacer = new Pacer();
  /** For the requests with which watches start and resume. */
  readonly watchGate: Gate = new Gate(MOST_WATCH_REQUESTS);
  readonly pageBudget: PageBudget = new PageBudget();
  readonly #telemetry: Telemetry;
  readonly #closeWaits = new Set<Promise<void>>();
  readonly #stopFollowing: (() => void) | undefined;
  readonly #refusalListeners = new Set<(error: unknown) => void>();
  #history = new AbortController();
  #closing: Promise<void> | undefined;

  constructor(backend: Backend, settings: Settings) {
    this.settings = settings;
    this.backend = backend;
    this.#telemetry = new Telemetry(backend.name);
    this.monitor = new Monitor(settings.onEvent, this.#telemetry);
    const { hedge = backend.hedges ?? false } = settings;
    this.guard = new OrderingGuard(backend.endpoints, { ...settings, hedge, onEvent: this.monitor.emit });
    this.#stopFollowing = backend.onEndpointsChange?.((endpoints) => this.guard.setEndpoints(endpoints));
    sessionsUsing.set(backend, (sessionsUsing.get(backend) ?? 0) + 1);
  }

  get closed(): boolean {
    return this.#closing !== undefined;
  }

  /** Aborts when revisions stop meaning what they did: with `ClosedError`, or with `CompactedError` on a reset. */
  get history(): AbortSignal {
    return this.#history.signal;
  }

  /** Whether the backend has an optional method. */
  supports(method: "deleteMany" | "deleteSelected" | "commit" | "fenced"): boolean {
    return this.backend.endpoints.every((endpoint) => endpoint[method]);
  }

  /** Checks the options that all calls share. */
  begin(operation: string, options: ReadOptions, deadline?: number): Call {
    if (this.#closing) throw closedError();
    if (!isObject(options as unknown)) throw new InvalidError(`The options must be an object, not ${quote(options)}`);
    checkOptionNames(operation, options);
    const { signal, consistency, minRevision } = options;
    throwIfAborted(signal);
    return {
      operation,
      signal,
      deadline,
      consistency: consistency === undefined ? undefined : checkConsistency(consistency),
      minRevision: minRevision === undefined ? undefined : parseRevision(minRevision),
    };
  }

  /** Runs a call under one deadline and one span. Bad options reject the promise, like any other failure. */
  run<R>(operation: string, options: ReadOptions, body: (call: Call) => Promise<R>): Promise<R> {
    try {
      const call = this.begin(operation, options, performance.now() + this.settings.timeoutMs);
      const result = this.#telemetry.isOn ? this.#telemetry.measure(operation, () => body(call)) : body(call);
      if (this.#refusalListeners.size === 0) return result;
      return result.catch((error) => {
        this.noteFailure(call, error);
        throw error;
      });
    } catch (error) {
      return Promise.reject(error);
    }
  }

  get(call: Call, request: GetRequest): Promise<GetReply> {
    return this.guard.read((endpoint, attempt) => endpoint.get(request, attempt), call);
  }

  range(call: Call, request: RangeRequest): Promise<RangeReply> {
    return this.guard.read((endpoint, attempt) => endpoint.range(request, attempt), { ...call, at: request.at });
  }

  timeLeft(call: Call): number {
    return call.deadline === undefined ? this.settings.timeoutMs : call.deadline - performance.now();
  }

  /**
   * Pauses after a lost race. A rival on a local backend finishes in a turn of the event loop, so there a turn counts as
   * a millisecond, and the pause ends under fake timers too.
   */
  async backOff(call: Call, ms: number): Promise<void> {
    await this.waits.for(this.backend.isLocal ? turns(ms) : undefined, ms, call.signal);
  }

  onHistoryEnd(listener: (reason: unknown) => void): () => void {
    return onAbort(this.#history.signal, listener);
  }

  /** Calls `listener` whenever a call fails because the cluster no longer has the floor's history. */
  onHistoryRefused(listener: (error: unknown) => void): () => void {
    this.#refusalListeners.add(listener);
    return () => void this.#refusalListeners.delete(listener);
  }

  noteFailure(call: Call, error: unknown): void {
    if (this.isHistoryRefused(call, error)) { for (const listener of this.#refusalListeners) listener(error); }
  }

  /** Whether an error says that the cluster was restored or replaced, or at least that no endpoint has the floor. */
  isHistoryRefused({ consistency = this.settings.consistency }: Call, error: unknown): boolean {
    if (error instanceof ClusterError) {
      const foreign = error.errors.filter(({ error }) => error instanceof EndpointError && error.hasOtherHistory);
      const { endpoints } = this.backend;
      // Replicas follow their primary, so its word is enough.
      const primaries = endpoints.filter((one) => one.replicationRole === "primary");
      const isForeign = ({ name }: BackendEndpoint) => foreign.some(({ endpoint }) => endpoint === name);
      return foreign.length === endpoints.length || (primaries.length > 0 && primaries.every(isForeign));
    }
    const isFinal = error instanceof NoGreaterRevisionError ||
      (error instanceof OrderViolationError && consistency === "linearizable");
    return isFinal && isOlder(error.violation.observed, this.guard.revision);
  }

  resetFloor(): void {
    if (this.#closing) throw closedError();
    const ended = this.#history;
    this.#history = new AbortController();
    this.guard.resetFloor();
    ended.abort(new CompactedError("The floor was reset, so earlier revisions mean nothing now; list again"));
  }

  /** Has `close` keep the guard open for a moment, until `work` is done. */
  delayClose(work: Promise<void>): void {
    this.#closeWaits.add(work);
    work.then(() => this.#closeWaits.delete(work));
  }

  close(): Promise<void> {
    if (this.#closing) return this.#closing;
    const drained = this.#closeWaits.size === 0
      ? this.guard.close()
      : this.#waitToClose().then(() => this.guard.close());
    this.#closing = drained.then(() => this.#release());
    this.#history.abort(closedError());
    this.waits.close();
    return this.#closing;
  }

  async #waitToClose(): Promise<void> {
    await new Waits().for(Promise.all(this.#closeWaits), CLOSE_DELAY_MS);
  }

  async #release(): Promise<void> {
    this.#stopFollowing?.();
    const others = sessionsUsing.get(this.backend)! - 1;
    sessionsUsing.set(this.backend, others);
    if (others === 0) await this.backend.close();
  }
}

/** The same call through the quorum, whatever the store's default, as a read that decides a write must be. */
export function linearized(call: Call): Call {
  return { ...call, consistency: "linearizable" };
}
