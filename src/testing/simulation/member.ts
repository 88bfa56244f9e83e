import { type Attempt, GuardedAttempt } from "../../../ordering/attempt.ts";
import { Floor } from "../../../ordering/floor.ts";
import type { Revision } from "../../../ordering/revision.ts";
import type { BackendEndpoint, ChangeStream, WatchRequest } from "../../backend.ts";
import type { EmbeddedEndpoint } from "../../backends/embedded/endpoint.ts";
import { EndpointError, InvalidError } from "../../errors.ts";
import type { LostReplyOptions, SimulatedMember, SimulatedRequest } from "./api.ts";
import type { Database } from "./database.ts";
import { Gate } from "./gate.ts";
import { MemberStream } from "./member_stream.ts";

type State = "healthy" | "lagging" | "cut off" | "down" | "hung";
/** Does what it likes with a write, whose reply is then lost. */
type Loss = (apply: () => Promise<unknown>) => unknown;

const PROBLEMS: Partial<Record<State, string>> = { "cut off": "no leader", down: "connection refused" };

/** What the members of one cluster share. */
export interface Quorum {
  database: Database;
  record(request: SimulatedRequest): void;
}

/** An attempt that no caller can give up on. */
export function detachedAttempt(): Attempt {
  return new GuardedAttempt("linearizable", "0", new Floor());
}

export class Member implements SimulatedMember {
  readonly name: string;
  readonly endpoint: BackendEndpoint;
  readonly #quorum: Quorum;
  readonly #gate = new Gate();
  readonly #streams = new Set<MemberStream>();
  #state: State = "healthy";
  /** All that it knows, while it is not healthy. */
  #stale: Database | undefined;
  #failures: Error[] = [];
  #losses: Loss[] = [];

  constructor(name: string, quorum: Quorum) {
    this.name = name;
    this.#quorum = quorum;
    this.endpoint = {
      name,
      get: async (request, attempt) => (await this.#source("get", attempt)).get(request),
      range: async (request, attempt) => (await this.#source("range", attempt)).range(request),
      write: (write, attempt) => this.#write("write", attempt, (to, as) => to.write(write, as)),
      deleteMany: (target, attempt) => this.#write("deleteMany", attempt, (to, as) => to.deleteMany(target, as)),
      watch: (request, attempt) => this.#watch(request, attempt),
      status: async (attempt) => {
        const { revision } = await (await this.#source("status", attempt)).status();
        return { revision, problem: PROBLEMS[this.#state] };
      },
    };
  }

  get revision(): Revision {
    return (this.#stale ?? this.#quorum.database).revision;
  }

  lag(): void {
    this.#enter("lagging");
  }

  catchUp(): void {
    this.#stale &&= this.#quorum.database.copy();
    this.#gate.recheck();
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
    this.#losses = [];
    this.#enter("healthy");
  }

  failNextCall(error: Error = new EndpointError("simulated failure", { notApplied: true })): void {
    this.#failures.push(error);
  }

  failWatches(error: Error = new EndpointError("simulated watch failure")): void {
    for (const stream of this.#streams) stream.fail(error);
  }

  loseNextReply({ applied = true, meanwhile }: LostReplyOptions = {}): void {
    this.#losses.push(async (apply) => {
      if (applied) await apply();
      await meanwhile?.();
    });
  }

  delayNextWrite(): () => Promise<void> {
    let delayed: (() => Promise<unknown>) | undefined;
    this.#losses.push((apply) => void (delayed = apply));
    return async () => {
      const apply = delayed;
      if (!apply) throw new InvalidError(`No delayed write is on its way to ${this.name}`);
      delayed = undefined;
      await apply();
    };
  }

  #enter(state: State): void {
    this.#state = state;
    this.#stale = state === "healthy" ? undefined : this.#stale ?? this.#quorum.database.copy();
    const problem = PROBLEMS[state];
    if (problem) this.failWatches(new EndpointError(problem));
    this.#gate.recheck();
  }

  /** Takes a request in, and gives the data that it is to be served from. */
  async #source(method: SimulatedRequest["method"], attempt: Attempt): Promise<EmbeddedEndpoint> {
    const { consistency } = attempt;
    this.#quorum.record({ member: this.name, method, consistency });
    const failure = this.#failures.shift();
    if (failure) throw failure;
    if (this.#state === "hung") await this.#gate.until(() => this.#state !== "hung", attempt.signal);

    const isLocal = consistency === "serializable" && method !== "watch";
    const problem = PROBLEMS[this.#state];
    if (problem && !(isLocal && this.#state === "cut off")) throw new EndpointError(problem, { notApplied: true });
    return (isLocal && this.#stale || this.#quorum.database).endpoint;
  }

  async #write<R>(
    method: "write" | "deleteMany",
    attempt: Attempt,
    apply: (to: EmbeddedEndpoint, attempt: Attempt) => Promise<R>,
  ): Promise<R> {
    const target = await this.#source(method, attempt);
    const loss = this.#losses.shift();
    if (!loss) return await apply(target, attempt);
    await loss(() => apply(this.#quorum.database.endpoint, detachedAttempt()));
    throw new EndpointError("connection lost");
  }

  async #watch(request: WatchRequest, attempt: Attempt): Promise<ChangeStream> {
    const source = await this.#source("watch", attempt);
    const stream = new MemberStream(request.signal, this.#gate, () => this.#stale?.revision, this.#streams);
    return stream.relay(await source.watch({ ...request, signal: stream.signal }));
  }
}
