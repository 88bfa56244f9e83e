import type { Revision } from "../../../../ordering/revision.ts";
import { ON_PRIMARY, type Statement } from "../connection/statement.ts";

const LARGEST_BIGINT = "9223372036854775807";

/** The functions that clients call, and how many parameters each takes. The first is always the known epoch. */
const PARAMETERS = {
  status: 1,
  is_writing: 1,
  get: 2,
  get_one: 2,
  get_alone: 2,
  get_pooled: 2,
  page: 8,
  changes: 5,
  write: 9,
  put_alone: 11,
  open_receipt: 1,
  settle: 3,
};

export type FunctionName = keyof typeof PARAMETERS;

const PROCEDURES: readonly string[] = ["write", "put_alone"] satisfies FunctionName[];
const COMMITTING = [...PROCEDURES, "open_receipt", "settle"];

/** What `write` answers in place of outcomes that are too long to send before its commit. The receipt has them. */
export const WITHHELD = "withheld";

/** The statement that calls each function. Beside the schema's name, they hold nothing but parameters. */
export function statementsFor(schema: string): Record<FunctionName, Statement> {
  const statements = Object.entries(PARAMETERS).map(([name, count]) => {
    const call = `"${schema}".${name}(${Array.from({ length: count }, (_, i) => `$${i + 1}`).join(", ")}`;
    const text = PROCEDURES.includes(name)
      ? `CALL ${call}, NULL, '${WITHHELD}')`
      : `SELECT * FROM ${call}) ${ON_PRIMARY}`;
    return [name, { name, text, commits: COMMITTING.includes(name) }];
  });
  return Object.fromEntries(statements);
}

/** A revision as a `bigint` parameter. One that is too large for that is just as far in the future as the largest. */
export function asBigint(revision: Revision): string {
  return revision.length < LARGEST_BIGINT.length ? revision : LARGEST_BIGINT;
}
