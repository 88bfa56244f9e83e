import { InvalidError } from "./errors.ts";
import { quote } from "./quote.ts";
import type { Violation } from "./violation.ts";

/**
 * Who answers a read. `"linearizable"` goes through the quorum and sees every completed write. `"serializable"` is
 * answered by one member from its own copy, which is quicker and is still never older than the floor.
 */
export type Consistency = "linearizable" | "serializable";

/**
 * What to do about a {@linkcode Violation}.
 *
 * - `"switch-endpoint"`: ask the other endpoints, and stay on the one that answers.
 * - `"error"`: throw `OrderViolationError`.
 * - `"linearize"`: repeat the read through the quorum.
 * - `"wait"`: ask the same endpoint until it catches up or the call times out.
 */
export type Decision = "switch-endpoint" | "error" | "linearize" | "wait";

/** One {@linkcode Decision} for every violation, or a function that decides each. What it throws ends the call. */
export type Policy = Decision | ((violation: Violation) => Decision | Promise<Decision>);

const DECISIONS: readonly unknown[] = ["switch-endpoint", "error", "linearize", "wait"] satisfies Decision[];

export function checkDecision(value: unknown): Decision {
  if (DECISIONS.includes(value)) return value as Decision;
  throw new InvalidError(`onViolation must give one of ${DECISIONS.map(quote).join(", ")}, not ${quote(value)}`);
}

export function checkConsistency(value: unknown): Consistency {
  if (value === "linearizable" || value === "serializable") return value;
  throw new InvalidError(`consistency must be "linearizable" or "serializable", not ${quote(value)}`);
}
