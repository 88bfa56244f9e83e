/**
 * Every function of the schema. A session plans each statement once, perhaps while the tables are still small, so the
 * functions that clients call leave the planner no choice but the indexes.
 *
 * @module
 */
import { expiry } from "./expiry.ts";
import { head } from "./head.ts";
import { history } from "./history.ts";
import { jobs } from "./jobs.ts";
import { lookups } from "./lookups.ts";
import { reads } from "./reads.ts";
import { receipts } from "./receipts.ts";
import { shortcuts } from "./shortcuts.ts";
import { steps } from "./steps.ts";
import { write } from "./write.ts";

export const functions = (schema: string): string =>
  [lookups, head, reads, steps, jobs, expiry, receipts, history, write, shortcuts].map((part) => part(schema)).join("");
