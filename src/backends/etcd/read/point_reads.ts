/**
 * Reads from etcd: of single keys here, and of ranges in `page_reader.ts`.
 *
 * @module
 */
import type { Attempt } from "../../../../ordering/attempt.ts";
import type { Header } from "../../../../ordering/etcd.ts";
import type { Revision } from "../../../../ordering/revision.ts";
import { Coalescer, Job, sendInHalves, sharedAttempt } from "../../coalescer.ts";
import { mayConcernOnlySome, readRanges } from "../connection/kv.ts";
import type { Member } from "../connection/member.ts";
import { isReplyTooLarge } from "../errors.ts";
import type { KeyValue } from "../wire/responses.ts";

const BYTES_PER_READ = 16;

export interface PointRead {
  readonly header: Header;
  readonly kv: KeyValue | undefined;
}

class ReadJob extends Job<PointRead> {
  constructor(key: string, attempt: Attempt, readonly revision: Revision | undefined) {
    super(key, attempt, key.length + BYTES_PER_READ, "with any");
  }
}

/** Reads of single keys, at one consistency. */
export class PointReads {
  readonly #member: Member;
  readonly #serializable: boolean;
  readonly #coalescer: Coalescer<ReadJob>;

  constructor(member: Member, options: { serializable: boolean; coalesce: boolean }) {
    this.#member = member;
    this.#serializable = options.serializable;
    this.#coalescer = new Coalescer(member.limits, options.coalesce, this.#send);
  }

  read(key: string, attempt: Attempt, at?: Revision): Promise<PointRead> {
    const job = new ReadJob(key, attempt, at);
    this.#coalescer.add(job);
    return job.reply;
  }

  readonly #send = async (jobs: ReadJob[]): Promise<void> => {
    const serializable = this.#serializable;
    try {
      const requests = jobs.map(({ key, revision }) => ({ key, revision, serializable }));
      const options = { needsLeader: !serializable, attempt: sharedAttempt(jobs) };
      const { header, ranges } = await readRanges(this.#member, requests, options);
      jobs.forEach((job, i) => job.resolve({ header, kv: ranges[i].kvs[0] }));
    } catch (error) {
      const splittable = jobs.length > 1 && (mayConcernOnlySome(error) || isReplyTooLarge(error));
      if (!splittable) return jobs.forEach((job) => job.reject(error));
      this.#member.limits.learnFrom(error, jobs);
      await sendInHalves(jobs, this.#send);
    }
  };
}
