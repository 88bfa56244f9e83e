export const RULES = [
  "linearizable",
  "monotonic",
  "min-revision",
  "real-value",
  "exactly-once",
  "never-applied",
  "at-most-once",
  "precondition",
  "unexplained-change",
  "snapshot",
  "atomic",
  "serializable",
  "fenced",
  "delete-all",
  "cascade",
  "append",
  "expiry",
  "watch",
  "unknown-outcome",
  "graceful",
  "error",
] as const;

export type Rule = typeof RULES[number];

export interface Anomaly {
  rule: Rule;
  summary: string;
  /** The few calls, events and changes that contradict each other, by their part in it. */
  evidence: Record<string, unknown>;
}

export type Report = (rule: Rule, summary: string, evidence: Anomaly["evidence"]) => void;

/** One anomaly for each broken rule: the one with the least evidence to read. */
export function describeAnomalies(anomalies: readonly Anomaly[]): string {
  return [...Map.groupBy(anomalies, ({ rule }) => rule)].map(([rule, all]) => {
    const smallest = all.map(describe).reduce((a, b) => b.length < a.length ? b : a);
    return `[${rule}, 1 of ${all.length}] ${smallest}`;
  }).join("\n");
}

function describe({ summary, evidence }: Anomaly): string {
  const parts = Object.entries(evidence).filter(([, part]) => part !== undefined);
  return [summary, ...parts.map(([name, part]) => `  ${name}: ${JSON.stringify(part)}`)].join("\n");
}
