/**
 * Reads from Postgres: of single keys, which share statements, and of pages.
 *
 * @module
 */
import type { Attempt } from "../../../../ordering/attempt.ts";
import type { Consistency } from "../../../../ordering/policy.ts";
import { isOlder } from "../../../../ordering/revision.ts";
import type { GetReply, GetRequest, RangeReply, RangeRequest } from "../../../backend.ts";
import { compareKeys } from "../../../resource/text.ts";
import { Coalescer, Job, sharedAttempt } from "../../coalescer.ts";
import { checkNotCompacted } from "../../history.ts";
import type { Caller } from "../connection/caller.ts";
import type { Connection } from "../connection/connection.ts";
import type { Row } from "../connection/exchange.ts";
import type { Answer, Host } from "../connection/host.ts";
import { EmptyReplicaError } from "../schema/install.ts";
import { asBigint } from "../schema/statements.ts";
import type { Expiry } from "../write/expiry.ts";
import { recordIn, ttlIn } from "./records.ts";

const LIMITS = { operations: 128, bytes: Infinity };
/** The size at which the schema's `page` ends early. */
const PAGE_BYTES = 16 * 1024 * 1024;
/** The columns of `get` and of `page`. */
const GET = { record: 1 }, PAGE = { key: 1, size: 2, record: 3 };

/** The reads of one host. */
export class Reads {
  readonly #host: Host;
  readonly #expiry: Expiry;
  readonly #gets: Record<Consistency, Coalescer<Job<GetReply>>>;

  constructor(host: Host, expiry: Expiry) {
    this.#host = host;
    this.#expiry = expiry;
    const coalescer = () => new Coalescer(LIMITS, host.settings.coalesce, this.#sendGets);
    this.#gets = { linearizable: coalescer(), serializable: coalescer() };
  }

  get({ key }: GetRequest, attempt: Attempt): Promise<GetReply> {
    const job = new Job<GetReply>(key, attempt, 0, "with any");
    this.#gets[attempt.consistency].add(job);
    return job.reply;
  }

  async range(request: RangeRequest, attempt: Attempt): Promise<RangeReply> {
    const { selection, limit, after, at, keysOnly = false } = request;
    // Text holds no NUL, so this is the very next key.
    const next = after === undefined ? "" : after + "\x01";
    const start = compareKeys(next, selection.start) > 0 ? next : selection.start;
    const withCount = Boolean(request.withCount) && selection.exact;
    const type = selection.exact ? undefined : selection.resources?.resourceType;
    const values = [start, selection.end, type, at && asBigint(at), limit, !keysOnly, withCount];
    const call = (connection: Connection) => this.#host.callOn(connection, "page", values);
    const hasExpired = (rows: Row[]) => at === undefined && (withCount || rows.some(isExpired(PAGE.record)));

    const answer = await this.#read(call, attempt, attempt, hasExpired);
    if (!answer) return { revision: "0", records: [] };
    const { state, rows: [head, ...rows] } = answer;
    if (!attempt.abandoned) this.#host.identify(attempt, state);
    if (at !== undefined) checkNotCompacted(state, Number(at));
    const records = rows.map((row) => recordIn(row, PAGE.record, row[PAGE.key]!));
    const bytes = keysOnly ? 0 : rows.reduce((sum, row) => sum + Number(row[PAGE.size]), 0);
    return {
      revision: state.revision,
      records,
      next: records.length === limit || bytes >= PAGE_BYTES ? records.at(-1)!.key : undefined,
      count: head[PAGE.size] === null ? undefined : Number(head[PAGE.size]),
    };
  }

  readonly #sendGets = async (jobs: Job<GetReply>[]): Promise<void> => {
    let answer: Answer | undefined;
    try {
      const keys = jobs.map(({ key }) => key);
      const call = (connection: Connection) => this.#callGet(connection, keys);
      const strictest = jobs.reduce((a, b) => isOlder(a.attempt.minRevision, b.attempt.minRevision) ? b : a).attempt;
      const hasExpired = (rows: Row[]) => rows.some(isExpired(GET.record));
      answer = await this.#read(call, strictest, sharedAttempt(jobs), hasExpired, keys);
    } catch (error) {
      return jobs.forEach((job) => job.reject(error));
    }
    if (!answer) return jobs.forEach((job) => job.resolve({ revision: "0" }));
    const { state, rows } = answer;
    const { revision } = state;
    jobs.forEach((job, i) => {
      try {
        if (!job.attempt.abandoned) this.#host.identify(job.attempt, state);
        const row = rows[i];
        const record = row[GET.record] === null ? undefined : recordIn(row, GET.record, job.key);
        // An entry that is overdue has not been deleted yet, and a TTL of 0 would mean that it never is.
        const ttl = record?.expires ? Math.max(ttlIn(row, GET.record), 0.001) : undefined;
        job.resolve({ revision, record, ttl });
      } catch (error) {
        job.reject(error);
      }
    });
  };

  #callGet(connection: Connection, keys: string[]): Promise<Answer> {
    if (connection.isPooled) return this.#host.callOn(connection, "get_pooled", [keys]);
    if (keys.length > 1) return this.#host.callOn(connection, "get", [keys]);
    return this.#host.callOn(connection, connection.hasShortcuts ? "get_alone" : "get_one", keys);
  }

  /**
   * Calls a function, and gives `undefined` if the host is a replica that has nothing yet. An expiry is a deletion with
   * a revision like any other, so a read that meets one has it carried out first.
   */
  async #read(
    call: (connection: Connection) => Promise<Answer>,
    { consistency, minRevision }: Attempt,
    caller: Caller,
    hasExpired: (rows: Row[]) => boolean,
    keys?: readonly string[],
  ): Promise<Answer | undefined> {
    const host = this.#host;
    const read = () =>
      host.use(caller, async (connection) => {
        if (consistency === "serializable") return await call(connection);
        // Asked first, since a snapshot that was taken just before a promotion would pass for the primary's.
        if (!connection.survey.isPrimary) await host.requirePrimary(connection);
        const answer = await call(connection);
        if (answer.state.isReplica) throw host.refuseReplica(connection);
        return answer;
      });
    try {
      const answer = await host.readPast(minRevision, caller, read);
      if (!answer.state.mayHaveExpired || !hasExpired(answer.rows)) return answer;
      return await this.#expiry.clearFor(host, caller, keys) ? await read() : answer;
    } catch (error) {
      if (error instanceof EmptyReplicaError && consistency === "serializable") return undefined;
      throw error;
    }
  }
}

function isExpired(record: number): (row: Row) => boolean {
  return (row) => ttlIn(row, record) <= 0;
}
