import { Buffer } from "node:buffer";
import type { Attempt } from "../../../../ordering/attempt.ts";
import type { Reply, Revision } from "../../../../ordering/revision.ts";
import type * as Contract from "../../../backend.ts";
import { UnsupportedError } from "../../../errors.ts";
import { bytesOf } from "../../../record.ts";
import { revisionOfEtag } from "../../../resource/etag.ts";
import { splitKey, typeOfKey } from "../../../resource/key.ts";
import type { KeyRange } from "../../../resource/selection.ts";
import { Job } from "../../coalescer.ts";
import type { Parameter } from "../connection/statement.ts";
import { type RecordColumns, recordIn } from "../read/records.ts";
import { asBigint } from "../schema/statements.ts";

/** What a step's `expect` may be, besides a revision. */
const ABSENT = 0, EXISTS = -1, IMPOSSIBLE = -2;
const KEEP_TTL = -1;
const BYTES_PER_STEP = 100;
/** For fewer, the schema's `run_puts` takes longer to start than it saves. */
const FEWEST_PUTS = 4;

/**
 * One step of the schema's `run_job`. After a `check` or `fence` fails, the job's other steps change nothing. A write
 * whose own `expect` fails is merely skipped.
 */
interface Step {
  op: "put" | "delete" | "check" | "fence";
  key: string;
  /** Makes it about the range from `key` to here. A `check` then expects nothing in it to be newer than `expect`. */
  range_end?: string;
  expect?: Revision | number;
  /** Has the `check` of a range expect instead that it holds some values, which all start with this. */
  prefix?: string;
  type?: string;
  /** Where the value lies in the request's data, counted from 1. */
  start?: number;
  size?: number;
  is_bytes?: true;
  ttl?: number;
  /** Asks for the record that was deleted, or that stood in the way. */
  tells?: true;
  /** Ends the job. */
  last?: true;
}

/** The revision after a job, how many keys it changed, and the record that it asked for. `null` if it was fenced. */
export type Outcome = [revision: Revision, changed: number, record?: RecordColumns] | null;

/** The steps of a job, and the value of each that is a put. */
class Steps {
  readonly list: Step[] = [];
  readonly values: Contract.StoredValue[] = [];
  bytes = 0;

  constructor(fences: readonly string[] = []) {
    for (const key of fences) this.add({ op: "fence", key, expect: EXISTS });
  }

  add(step: Step): void {
    this.list.push(step);
    this.bytes += BYTES_PER_STEP + step.key.length + (step.size ?? 0);
  }

  check(condition: Contract.KeyCondition | Contract.RangeCondition | Contract.ValueCondition): void {
    if ("key" in condition) return this.add({ op: "check", key: condition.key, expect: expected(condition.expect) });
    const { start: key, end: range_end } = condition.range;
    if ("revision" in condition) this.add({ op: "check", key, range_end, expect: asBigint(condition.revision) });
    else this.add({ op: "check", key, range_end, prefix: condition.valuePrefix });
  }

  write(write: Contract.Write, tells?: true): void {
    const { key } = write;
    const expect = write.expect && expected(write.expect);
    if (write.type === "delete") return this.add({ op: "delete", key, expect, tells });
    const { value, ttl } = write;
    const parts = splitKey(key);
    this.values.push(value);
    this.add({
      op: "put",
      key,
      expect,
      type: parts && typeOfKey(parts),
      start: 0,
      size: Buffer.byteLength(value),
      // Postgres's text cannot hold a NUL.
      is_bytes: typeof value !== "string" || value.includes("\0") ? true : undefined,
      ttl: ttl === "keep" ? KEEP_TTL : ttl,
      tells,
      last: undefined,
    });
  }
}

/** One call's part in a request. It gets a revision of its own, if it changes anything. */
export class WriteJob<R extends Reply = Reply> extends Job<R> {
  constructor(readonly steps: Steps, attempt: Attempt, readonly replyTo: (outcome: NonNullable<Outcome>) => R) {
    super("", attempt, steps.bytes, "with any");
    if (steps.list.length === 0) steps.add({ op: "check", key: "" });
    steps.list.at(-1)!.last = true;
    this.width = steps.list.length;
  }
}

export function keyWriteJob(
  write: Contract.Write,
  attempt: Attempt,
  fences?: readonly string[],
): WriteJob<Contract.WriteReply> {
  const steps = new Steps(fences);
  if (write.type === "put" && write.fence) steps.check(write.fence);
  steps.write(write, write.type === "delete" || write.expect || write.fence ? true : undefined);
  return new WriteJob(steps, attempt, ([revision, changed, record]) => ({
    revision,
    applied: changed > 0,
    record: record && recordIn(record, 0, write.key),
  }));
}

export function deleteManyJob(
  target: KeyRange | readonly Contract.Delete[],
  attempt: Attempt,
  fences?: readonly string[],
): WriteJob<Contract.DeleteManyReply> {
  const steps = new Steps(fences);
  if ("start" in target) steps.add({ op: "delete", key: target.start, range_end: target.end });
  else for (const one of target) steps.write(one);
  return new WriteJob(steps, attempt, ([revision, count]) => ({ revision, count }));
}

export function deleteSelectedJob(
  { conditions, selections }: Contract.DeleteSelectedRequest,
  attempt: Attempt,
  fences?: readonly string[],
): WriteJob<Contract.DeleteSelectedReply> {
  const steps = new Steps(fences);
  for (const condition of conditions) steps.check(condition);
  for (const { exact, key, start, end } of selections) {
    if (!exact) throw new UnsupportedError("Postgres deletes only whole ranges and keys");
    steps.add({ op: "delete", key: start, range_end: key === undefined ? end : undefined });
  }
  return new WriteJob(
    steps,
    attempt,
    ([revision, count]) => ({ revision, count, applied: count > 0 || conditions.length === 0 }),
  );
}

export function commitJob(
  { conditions, writes }: Contract.TransactionRequest,
  attempt: Attempt,
  fences?: readonly string[],
): WriteJob<Contract.CommitReply> {
  const steps = new Steps(fences);
  for (const condition of conditions) steps.check(condition);
  for (const write of writes) steps.write(write);
  return new WriteJob(steps, attempt, ([revision, changed]) => ({ revision, applied: changed > 0 }));
}

/** The `steps`, `data` and `are_puts` of a request. The values travel apart, so that they need no escaping. */
export function encodeJobs(jobs: readonly WriteJob[]): [steps: string, data: Buffer, arePuts: boolean] {
  const steps = jobs.length === 1 ? jobs[0].steps.list : jobs.flatMap((job) => job.steps.list);
  let size = 0;
  for (const step of steps) {
    if (step.op !== "put") continue;
    step.start = size + 1;
    size += step.size!;
  }
  const data = Buffer.allocUnsafe(size);
  let at = 0;
  for (const { steps: { values } } of jobs) {
    for (const value of values) at += typeof value === "string" ? data.write(value, at) : bytesOf(value).copy(data, at);
  }
  const arePuts = jobs.length >= FEWEST_PUTS && steps.every(({ op, last }) => op === "put" && last) &&
    new Set(steps.map(({ key }) => key)).size === steps.length;
  return [JSON.stringify(steps), data, arePuts];
}

/** The key, type, value, expectation and TTL for the schema's `put_alone`, if the jobs are one put of text. */
export function encodeLonePut(jobs: readonly WriteJob[]): Parameter[] | undefined {
  const { list, values: [value] } = jobs[0].steps;
  const [{ op, key, type, expect, ttl, is_bytes }] = list;
  if (jobs.length > 1 || list.length > 1 || op !== "put" || is_bytes) return undefined;
  return [key, type, value as string, expect, ttl];
}

/** The `steps`, `data` and `are_puts` of a request that changes nothing. The server deletes what has expired among the keys that it checks. */
export function encodeSweep(keys: readonly string[]): ReturnType<typeof encodeJobs> {
  const steps = keys.map((key): Step => ({ op: "check", key, last: true }));
  return [JSON.stringify(steps), Buffer.alloc(0), false];
}

function expected(expect: Contract.Expectation): Revision | number {
  if (expect === "absent") return ABSENT;
  const { etag, revision } = expect;
  if (etag === undefined && revision === undefined) return EXISTS;
  const wanted = etag === undefined ? revision : revisionOfEtag(etag);
  const isPossible = wanted !== undefined && wanted !== "0" && (revision ?? wanted) === wanted;
  return isPossible ? asBigint(wanted) : IMPOSSIBLE;
}
