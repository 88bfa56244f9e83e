/**
 * Resolves in a later turn of the event loop. It sends a message rather than set a timer, since a test's fake timers
 * replace `setImmediate` too, and a call that waits for nothing must not hang under them.
 */
export function nextTurn(): Promise<void> {
  return new Promise((resolve) => {
    const { port1, port2 } = new MessageChannel();
    port1.onmessage = () => {
      port1.close();
      port2.close();
      resolve();
    };
    port2.postMessage(undefined);
  });
}
