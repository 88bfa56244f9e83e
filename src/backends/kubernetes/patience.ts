import { onAbort } from "../../../ordering/abort.ts";

/** Gives `work` a time limit within its caller's lifetime. It gives nothing if the time runs out. */
export async function within<R>(
  ms: number,
  outer: AbortSignal,
  work: (signal: AbortSignal) => Promise<R>,
): Promise<R | undefined> {
  const limit = new AbortController();
  const stopListening = onAbort(outer, () => limit.abort());
  if (outer.aborted) limit.abort();
  let timer: ReturnType<typeof setTimeout> | undefined;
  try {
    const timeUp = new Promise<undefined>((done) => timer = setTimeout(() => done(undefined), ms));
    return await Promise.race([work(limit.signal), timeUp]);
  } finally {
    clearTimeout(timer);
    stopListening();
    limit.abort();
  }
}

/** Starts a timer that does not keep the process alive. */
export function backgroundTimer(action: () => void, ms: number): ReturnType<typeof setTimeout> {
  const timer = setTimeout(action, ms);
  (timer as { unref?(): void }).unref?.();
  return timer;
}
