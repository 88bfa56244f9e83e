import { says } from "../../../../ordering/etcd.ts";
import type { AnyJob, Limits } from "../../coalescer.ts";
import { TOO_MANY_BYTES, TOO_MANY_OPERATIONS } from "../errors.ts";

/** What one request may hold. It starts within etcd's defaults, and learns of lower limits from refusals. */
export class RequestLimits implements Limits {
  operations = 128;
  bytes = 1024 * 1024;

  learnFrom(error: unknown, jobs: readonly AnyJob[], reserved = 0): void {
    if (jobs.length === 1) return;
    if (says(error, TOO_MANY_OPERATIONS)) {
      this.operations = Math.min(this.operations, Math.ceil(jobs.length / 2) + reserved);
    }
    if (says(error, TOO_MANY_BYTES)) {
      this.bytes = Math.min(this.bytes, jobs.reduce((sum, job) => sum + job.bytes, 0) / 2);
    }
  }
}
