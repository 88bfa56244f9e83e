import { InvalidError } from "./errors.ts";
import { quote } from "./quote.ts";

type Listener = (reason: unknown) => void;

const listenersBySignal = new WeakMap<AbortSignal, Set<Listener>>();

/**
 * Calls `listener` when `signal` aborts, and returns the function that undoes this. A signal gets one real listener
 * however many calls share it, since Node warns past ten.
 */
export function onAbort(signal: AbortSignal, listener: Listener): () => void {
  let listeners = listenersBySignal.get(signal);
  if (!listeners) {
    const all = listeners = new Set<Listener>();
    listenersBySignal.set(signal, all);
    signal.addEventListener("abort", () => all.forEach((each) => each(signal.reason)), { once: true });
  }
  listeners.add(listener);
  return () => void listeners.delete(listener);
}

/** Throws the signal's reason if it has aborted, and an `InvalidError` if it is no signal. */
export function throwIfAborted(signal: AbortSignal | undefined): void {
  if (signal === undefined) return;
  if (typeof signal?.addEventListener !== "function") {
    throw new InvalidError(`signal must be an AbortSignal, not ${quote(signal)}`);
  }
  if (signal.aborted) throw signal.reason;
}

/** Runs `cleanUp` once: when `signal` aborts, or when the result is called. It is for generators, which may never resume. */
export function onceAtAbort(signal: AbortSignal, cleanUp: () => void): () => void {
  let hasRun = false;
  const run = () => {
    if (hasRun) return;
    hasRun = true;
    stopListening();
    cleanUp();
  };
  const stopListening = onAbort(signal, run);
  return run;
}
