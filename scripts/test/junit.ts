/** How many tests passed and failed. */
export interface Counts {
  passed: number;
  failed: number;
}

/** Counts each test once. A JUnit report lists suites too, and those count only if they fail by themselves. */
export function countTests(report: string): Counts {
  const cases = [...report.matchAll(/<testcase name="([^"]*)"[^>]*>\s*(?:<(failure|error|skipped)\b)?/g)]
    .map(([, name, outcome]) => ({ name, outcome, suites: suitesOf(name) }));
  const failures = cases.filter(({ outcome }) => outcome === "failure" || outcome === "error");
  const suites = new Set(cases.flatMap((test) => test.suites));
  const suitesWithFailures = new Set(failures.flatMap((test) => test.suites));
  return {
    passed: cases.filter(({ name, outcome }) => !outcome && !suites.has(name)).length,
    failed: failures.filter(({ name }) => !suitesWithFailures.has(name)).length,
  };
}

function suitesOf(name: string): string[] {
  return [...name.matchAll(/ &gt; /g)].map(({ index }) => name.slice(0, index));
}
