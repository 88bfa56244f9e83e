import { setTimeout as sleep } from "node:timers/promises";

const TIMEOUT_MS = 90_000;
const INTERVAL_MS = 50;

/** Polls until `probe` gives something truthy. A probe that throws means "not yet". */
export async function waitFor<T>(what: string, probe: () => Promise<T | false | undefined>): Promise<T> {
  let cause: unknown;
  for (const deadline = Date.now() + TIMEOUT_MS; Date.now() < deadline;) {
    await sleep(INTERVAL_MS);
    try {
      const result = await probe();
      if (result) return result;
    } catch (error) {
      cause = error;
    }
  }
  throw new Error(`Timed out waiting for ${what}`, { cause });
}
