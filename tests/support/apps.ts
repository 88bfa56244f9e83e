export const GROUP = "/planes/radius/local/resourceGroups/shop";
export const APPS = { rootScope: GROUP };

export const app = (name: string | number) => `${GROUP}/providers/Applications.Core/applications/${name}`;
export const times = <T>(count: number, make: (n: number) => T) => Array.from({ length: count }, (_, n) => make(n));
export const sleep = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms));

/** Polls until `check` gives something truthy. The limit only keeps a broken test from hanging. */
export async function eventually<T>(check: () => T | Promise<T>, limitMs = 30_000) {
  for (const deadline = Date.now() + limitMs; Date.now() < deadline; await sleep(20)) {
    const result = await check();
    if (result) return result;
  }
  throw new Error(`Still not so after ${limitMs} ms: ${check}`);
}

/** The next `count` events that are not bookmarks. The watch stays open. */
export async function nextChanges<E extends { type: string }>(watch: AsyncIterator<E>, count: number) {
  const events: Exclude<E, { type: "bookmark" }>[] = [];
  while (events.length < count) {
    const { value } = await watch.next();
    if (value.type !== "bookmark") events.push(value);
  }
  return events;
}
