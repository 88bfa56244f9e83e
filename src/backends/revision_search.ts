import type { Revision } from "../../ordering/revision.ts";

/**
 * The last revision up to `last` at which something holds. It holds at `first`, and once it has stopped it never holds
 * again. The search starts from the end, since the change is usually recent and old revisions may be compacted.
 */
export async function lastRevisionWhere(
  holds: (revision: Revision) => Promise<boolean>,
  first: Revision,
  last: Revision,
): Promise<Revision> {
  let holdsAt = BigInt(first);
  let failsAt = BigInt(last) + 1n;
  for (let step = 1n; failsAt - holdsAt > 1n; step *= 2n) {
    const middle = (holdsAt + failsAt) / 2n;
    const probe = failsAt - step > middle ? failsAt - step : middle;
    if (await holds(String(probe))) holdsAt = probe;
    else failsAt = probe;
  }
  return String(holdsAt);
}
