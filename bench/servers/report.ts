import type { Result, Timing } from "./measure.ts";

export const TABLE_HEAD = "| Work | Beside | Ratio | Ratchet: per second, p50, p99 | Peer: per second, p50, p99 |\n" +
  "| --- | --- | --- | --- | --- |";

export function tableRow({ work, peer, ratio, ours, theirs }: Result): string {
  return `| ${[work, peer, `${round(ratio)}×`, timing(ours), timing(theirs)].join(" | ")} |`;
}

/** A bar for each ratio, from 1 on a logarithmic scale. */
export function chart(results: readonly Result[]): string {
  const left = 330, width = 420, rowHeight = 30, top = 34, lowest = 0.1, highest = 10_000;
  const x = (ratio: number) =>
    (left + width * Math.log(Math.max(ratio, lowest) / lowest) / Math.log(highest / lowest)).toFixed(1);
  const bottom = top + results.length * rowHeight;
  const grid = [1, 10, 100, 1000].map((ratio) =>
    `<path d="M${x(ratio)} ${top}V${bottom}" stroke="#d0d7de"/>` +
    `<text x="${x(ratio)}" y="${bottom + 16}" text-anchor="middle">${ratio}×</text>`
  );
  const bars = results.map(({ work, peer, ratio }, row) => {
    const y = top + row * rowHeight, beside = peer.replaceAll("`", "");
    return `<text x="${left - 10}" y="${y + 13}" text-anchor="end">${work}</text>` +
      `<text x="${left - 10}" y="${y + 25}" text-anchor="end" font-size="10" fill="#59636e">beside ${beside}</text>` +
      `<path d="M${x(1)} ${y + 16}H${x(ratio)}" stroke="${ratio < 1 ? "#bf8700" : "#0969da"}" stroke-width="18"/>` +
      `<text x="${x(Math.max(ratio, 1))}" dx="8" y="${y + 20}">${round(ratio)}×</text>`;
  });
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 780 ${bottom + 28}" font-family="sans-serif" font-size="12">`,
    `<rect width="100%" height="100%" fill="#fff"/>`,
    `<text x="${left}" y="20" font-weight="bold">Ratchet's speed over the peer's</text>`,
    ...grid,
    ...bars,
    "</svg>\n",
  ].join("\n");
}

function timing({ perSecond, p50Ms, p99Ms }: Timing): string {
  return [round(perSecond), duration(p50Ms), duration(p99Ms)].join("; ");
}

function duration(ms: number): string {
  return ms < 0.1 ? `${round(ms * 1000)} µs` : `${round(ms)} ms`;
}

function round(value: number): string {
  return value.toLocaleString("en-US", { maximumSignificantDigits: 3 });
}
