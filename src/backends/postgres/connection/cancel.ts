import { once } from "node:events";
import type { Address } from "../url/addresses.ts";
import type { Settings } from "./settings.ts";
import { openSocket } from "./socket.ts";
import { encodeCancel } from "./statement.ts";

const CANCEL_MS = 500;

/** What the server gives a session at its login, and takes as proof that a cancellation comes from its client. */
export interface CancelKey {
  readonly processID: number;
  readonly secretKey: number;
}

/** Asks the server to cancel a session's statement, and waits a moment for it to have heard. It does not throw. */
export async function requestCancel(address: Address, settings: Settings, key: CancelKey): Promise<void> {
  const stop = new AbortController();
  const timer = setTimeout(() => stop.abort(), CANCEL_MS);
  try {
    const socket = await openSocket(address, settings, stop.signal);
    socket.resume().write(encodeCancel(key.processID, key.secretKey));
    await once(socket, "close");
  } catch {
    // The caller cuts the session's connection in any case.
  } finally {
    clearTimeout(timer);
    stop.abort();
  }
}
