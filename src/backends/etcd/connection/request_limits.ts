import { says } from "../../../../ordering/etcd.ts";
import type { AnyJob, Limits } from "../../coalescer.ts";
import { isRequestTooLarge, TOO_MANY_OPERATIONS } from "../errors.ts";

const DEFAULT_OPERATIONS = 128;
const DEFAULT_BYTES = 1024 * 1024;

/** What one request may hold. It starts within etcd's defaults, and learns of lower limits from refusals. */
export class RequestLimits implements Limits {
  operations = DEFAULT_OPERATIONS;
  bytes = DEFAULT_BYTES;

  learnFrom(error: unknown, jobs: readonly AnyJob[], reserved = 0): void {
    if (jobs.length === 1) return;
    if (says(error, TOO_MANY_OPERATIONS)) {
      this.operations = Math.min(this.operations, Math.ceil(jobs.length / 2) + reserved);
    }
    if (isRequestTooLarge(error)) {
      this.bytes = Math.min(this.bytes, jobs.reduce((sum, job) => sum + job.bytes, 0) / 2);
    }
  }

  /** For a new connection, whose server may have other limits. */
  forget(): void {
    this.operations = DEFAULT_OPERATIONS;
    this.bytes = DEFAULT_BYTES;
  }
}
