import { clearImmediate, setImmediate } from "node:timers";

/**
 * Resolves in a later turn of the event loop. Under a test's fake timers it sends a message instead, which costs about
 * as much as a whole save to memory, but which nothing fakes: a call that waits for nothing must not hang.
 */
export function nextTurn(): Promise<void> {
  return new Promise((resolve) => {
    const immediate = setImmediate(resolve);
    // The runtimes' own handles have this field, and no fake's does.
    if ((immediate as { _onImmediate?: unknown } | undefined)?._onImmediate) return;
    clearImmediate(immediate);
    const { port1, port2 } = new MessageChannel();
    port1.onmessage = () => {
      port1.close();
      port2.close();
      resolve();
    };
    port2.postMessage(undefined);
  });
}

/** Resolves after a number of turns. */
export async function turns(count: number): Promise<void> {
  for (let turn = 0; turn < count; turn++) await nextTurn();
}
