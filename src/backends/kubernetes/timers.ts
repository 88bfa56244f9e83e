import { onAbort } from "../../../ordering/abort.ts";
import { shareProgress } from "./connection/progress.ts";

/**
 * Runs `work` for at most `ms`, and returns `undefined` if the time runs out. The signal that `work` gets is aborted
 * then, or when `signal` is, or when `work` settles.
 */
export async function withTimeout<R>(
  ms: number,
  signal: AbortSignal,
  work: (signal: AbortSignal) => Promise<R>,
): Promise<R | undefined> {
  const controller = new AbortController();
  const stopListening = onAbort(signal, () => controller.abort());
  shareProgress(signal, controller.signal);
  if (signal.aborted) controller.abort();
  let timer: ReturnType<typeof setTimeout> | undefined;
  try {
    const timedOut = new Promise<undefined>((done) => timer = setTimeout(() => done(undefined), ms));
    return await Promise.race([work(controller.signal), timedOut]);
  } finally {
    clearTimeout(timer);
    stopListening();
    controller.abort();
  }
}

/** Starts a timer that does not keep the process alive. */
export function setUnrefTimeout(action: () => void, ms: number): ReturnType<typeof setTimeout> {
  const timer = setTimeout(action, ms);
  (timer as { unref?(): void }).unref?.();
  return timer;
}
