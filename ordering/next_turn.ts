import { clearImmediate, clearTimeout, setImmediate, setTimeout } from "node:timers";

/** How long a chain of turns may go on before it waits for the network. */
const POLL_INTERVAL_MS = 20;

let polledAt = 0;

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

/**
 * For work that goes on turn after turn. Deno hardly reads its sockets while a turn is always due, so now and then this
 * waits for a timer, which leaves the event loop idle for a moment. Under fake timers it does not wait.
 */
export function pollIfDue(): Promise<void> | undefined {
  if (Math.abs(performance.now() - polledAt) < POLL_INTERVAL_MS) return undefined;
  return new Promise((resolve) => {
    const onPolled = () => {
      polledAt = performance.now();
      resolve();
    };
    const timer = setTimeout(onPolled, 1);
    if ((timer as { _onTimeout?: unknown } | undefined)?._onTimeout) return;
    clearTimeout(timer);
    onPolled();
  });
}
