import { type Attempt, GuardedAttempt } from "../../../ordering/attempt.ts";
import { Floor } from "../../../ordering/floor.ts";
import type { Reply, Revision } from "../../../ordering/revision.ts";
import type { BackendEndpoint, BackendWriter, ChangeStream, WatchRequest } from "../../backend.ts";
import type { EmbeddedEndpoint } from "../../backends/embedded/endpoint.ts";
import { EndpointError, FencedError, InvalidError, ResponseError } from "../../errors.ts";
import type { LostReplyOptions, SimulatedMember, SimulatedRequest } from "./api.ts";
import { Condition } from "./condition.ts";
import type { Database } from "./database.ts";
import { MemberStream } from "./member_stream.ts";
import { SimulatedReceipt } from "./receipt.ts";

type State = "healthy" | "lagging" | "cut off" | "down" | "hung";
/** A pending fault that loses a write's reply. It decides whether and when the write is applied. */
type LostReply = (apply: () => Promise<unknown>) => unknown;

/** The error message of each state in which a member refuses calls. */
const PROBLEMS: Partial<Record<State, string>> = { "cut off": "no leader", down: "connection refused" };

/** What the members of one cluster share. */
export interface ClusterState {
  database: Database;
  readonly hasReceipts: boolean;
  record(request: SimulatedRequest): void;
}

/** An attempt that no caller can give up on. */
export function detachedAttempt(): Attempt {
  return new GuardedAttempt("linearizable", "0", new Floor());
}

/** One simulated member: an endpoint on the cluster's database, with the faults that a test has injected. */
export class Member implements SimulatedMember {
  readonly name: string;
  readonly endpoint: BackendEndpoint;
  readonly #cluster: ClusterState;
  readonly #stateChanged = new Condition();
  readonly #streams = new Set<MemberStream>();
  #state: State = "healthy";
  /** The member's own copy of the data while it is not healthy, which no write reaches. */
  #stale: Database | undefined;
  #failures: Error[] = [];
  #lostReplies: LostReply[] = [];

  constructor(name: string, cluster: ClusterState) {
    this.name = name;
    this.#cluster = cluster;
    this.endpoint = {
      name,
      get: async (request, attempt) => (await this.#accept("get", attempt)).get(request),
      range: async (request, attempt) => (await this.#accept("range", attempt)).range(request),
      ...this.#writer((database) => database),
      fenced: (keys) => ({ isAtomic: true, ...this.#writer((database) => database.fenced(keys)) }),
      watch: (request, attempt) => this.#watch(request, attempt),
      status: async (attempt) => {
        const { revision } = await (await this.#accept("status", attempt)).status();
        return { revision, problem: PROBLEMS[this.#state] };
      },
    };
  }

  get revision(): Revision {
    return (this.#stale ?? this.#cluster.database).revision;
  }

  lag(): void {
    this.#enter("lagging");
  }

  catchUp(): void {
    this.#stale &&= this.#cluster.database.copy();
    this.#stateChanged.notifyAll();
  }

  cutOff(): void {
    this.#enter("cut off");
  }

  stop(): void {
    this.#enter("down");
  }

  hang(): void {
    this.#enter("hung");
  }

  heal(): void {
    this.#failures = [];
    this.#lostReplies = [];
    this.#enter("healthy");
  }

  failNextCall(error: Error = new EndpointError("simulated failure", { notApplied: true })): void {
    this.#failures.push(error);
  }

  failWatches(error: Error = new EndpointError("simulated watch failure")): void {
    for (const stream of this.#streams) stream.fail(error);
  }

  loseNextReply({ applied = true, meanwhile }: LostReplyOptions = {}): void {
    this.#lostReplies.push(async (apply) => {
      if (applied) await apply();
      await meanwhile?.();
    });
  }

  delayNextWrite(): () => Promise<void> {
    let delayed: (() => Promise<unknown>) | undefined;
    this.#lostReplies.push((apply) => void (delayed = apply));
    return async () => {
      const apply = delayed;
      if (!apply) throw new InvalidError(`No delayed write is on its way to ${this.name}`);
      delayed = undefined;
      await apply();
    };
  }

  #enter(state: State): void {
    this.#state = state;
    this.#stale = state === "healthy" ? undefined : this.#stale ?? this.#cluster.database.copy();
    const problem = PROBLEMS[state];
    if (problem) this.failWatches(new EndpointError(problem));
    this.#stateChanged.notifyAll();
  }

  /** Records a request, applies any fault to it, and returns the endpoint that is to serve it. */
  async #accept(method: SimulatedRequest["method"], attempt: Attempt): Promise<EmbeddedEndpoint> {
    const { consistency } = attempt;
    this.#cluster.record({ member: this.name, method, consistency });
    const failure = this.#failures.shift();
    if (failure) throw failure;
    if (this.#state === "hung") await this.#stateChanged.waitUntil(() => this.#state !== "hung", attempt.signal);

    const isLocal = consistency === "serializable" && method !== "watch";
    const problem = PROBLEMS[this.#state];
    if (problem && !(isLocal && this.#state === "cut off")) throw new EndpointError(problem, { notApplied: true });
    return (isLocal && this.#stale || this.#cluster.database).endpoint;
  }

  /** The write methods, with this member's faults, of the writer that `on` picks in a database. */
  #writer(on: (database: EmbeddedEndpoint) => Required<BackendWriter>): Required<BackendWriter> {
    return {
      write: (write, attempt) => this.#write("write", attempt, (to, as) => on(to).write(write, as)),
      deleteMany: (target, attempt) => this.#write("deleteMany", attempt, (to, as) => on(to).deleteMany(target, as)),
      deleteSelected: (request, attempt) =>
        this.#write("deleteSelected", attempt, (to, as) => on(to).deleteSelected(request, as)),
      commit: (transaction, attempt) => this.#write("commit", attempt, (to, as) => on(to).commit(transaction, as)),
    };
  }

  async #write<R extends Reply>(
    method: keyof BackendWriter,
    attempt: Attempt,
    apply: (to: EmbeddedEndpoint, attempt: Attempt) => Promise<R>,
  ): Promise<R> {
    const receipt = new SimulatedReceipt();
    if (this.#cluster.hasReceipts) attempt.receipt = receipt;
    const target = await this.#accept(method, attempt).catch((error) => {
      // Nothing repeats a simulated request, so an injected refusal needs no settling.
      if (!(error instanceof EndpointError || error instanceof ResponseError)) attempt.receipt = undefined;
      throw error;
    });
    const lostReply = this.#lostReplies.shift();
    if (!lostReply) return await receipt.apply(() => apply(target, attempt)) as R;
    const applyLate = () => apply(this.#cluster.database.endpoint, detachedAttempt()).catch(ignoreFenced);
    await lostReply(() => receipt.apply(applyLate));
    throw new EndpointError("connection lost");
  }

  async #watch(request: WatchRequest, attempt: Attempt): Promise<ChangeStream> {
    const source = await this.#accept("watch", attempt);
    const stream = new MemberStream(request.signal, this.#stateChanged, () => this.#stale?.revision, this.#streams);
    return stream.relay(await source.watch({ ...request, signal: stream.signal }));
  }
}

/** The refusal of a fenced write is lost like any other reply. */
function ignoreFenced(error: unknown): undefined {
  if (!(error instanceof FencedError)) throw error;
}
