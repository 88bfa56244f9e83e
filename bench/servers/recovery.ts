import { OUTAGES, stageOutage } from "../../tests/support/outages.ts";

/** How long a read and a watch take to leave a failed endpoint, on default options, as a Markdown table. */
export async function recoveryTable(): Promise<string> {
  const rows = ["| The endpoint in use is | A read succeeds after | A watch delivers after |", "| --- | --- | --- |"];
  for (const outage of OUTAGES) {
    await using stage = await stageOutage(outage);
    const began = performance.now();
    const elapsed = () => `${((performance.now() - began) / 1000).toFixed(1)} s`;
    await stage.begin();
    rows.push(
      `| ${
        [outage, ...await Promise.all([stage.read().then(elapsed), stage.watchEvent().then(elapsed)])].join(" | ")
      } |`,
    );
  }
  return rows.join("\n");
}
