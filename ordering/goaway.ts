import type { Http2Session } from "node:http2";

/**
 * On GOAWAY the runtime, and any library that listens, ends the session while the frame is still being read, which can
 * crash Deno. This puts that off for one timer turn.
 */
export function deferCloseOnGoaway(session: Http2Session): void {
  const { close, destroy } = session;
  session.prependListener("goaway", () => {
    session.close = (...args) => void setTimeout(() => close.apply(session, args));
    session.destroy = (...args) => void setTimeout(() => destroy.apply(session, args));
    queueMicrotask(() => Object.assign(session, { close, destroy }));
  });
}
