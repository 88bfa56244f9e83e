import { quote } from "../../../ordering/quote.ts";
import { type DataIssue, InvalidError } from "../../errors.ts";
import { copyJson, describePath } from "../../resource/json.ts";
import type { SchemaIssue, SchemaResult, StandardSchema } from "../api/kind.ts";

const ISSUES_IN_MESSAGE = 5;

export function isSchema(value: unknown): boolean {
  return typeof (value as Partial<StandardSchema> | undefined)?.["~standard"]?.validate === "function";
}

/** Makes a function that gives a schema's output, or throws `InvalidError`. It gives a promise only if the schema does. */
export function compileSchema<T>(
  schema: StandardSchema<unknown, T>,
  maxBytes: number,
): (data: unknown) => T | Promise<T> {
  if (!isSchema(schema)) throw new InvalidError(`schema must be a Standard Schema, not ${quote(schema)}`);
  return (data) => {
    const result = schema["~standard"].validate(copyIfJson(data, maxBytes));
    return "then" in result ? Promise.resolve(result).then(outputOf) : outputOf(result);
  };
}

/** A schema that takes its time must not see the caller's later changes. Its input need not be JSON, only its output. */
function copyIfJson(data: unknown, maxBytes: number): unknown {
  try {
    return copyJson(data, maxBytes);
  } catch {
    return data;
  }
}

function outputOf<T>(result: SchemaResult<T>): T {
  if (!result.issues) return result.value;
  const issues = Array.from(result.issues, toDataIssue);
  const shown = issues.slice(0, ISSUES_IN_MESSAGE).map(({ path, message }) =>
    `${describePath(path)}: ${quote(message)}`
  );
  if (issues.length > shown.length) shown.push(`and ${issues.length - shown.length} more`);
  throw new InvalidError(`The data does not fit the schema. ${shown.join("; ")}`, { issues });
}

function toDataIssue({ path = [], message }: SchemaIssue): DataIssue {
  const keys = Array.from(path, (step) => typeof step === "object" ? step.key : step);
  return { path: keys.map((key) => typeof key === "number" ? key : String(key)), message };
}
