import { connect } from "node:net";
import type { HostPort } from "../../../transport/addresses.ts";
import { encodeCancel } from "./statement.ts";

const CANCEL_MS = 500;

/**
 * Asks the server to cancel a session's statement, and waits a moment for it to have heard. The key travels without
 * TLS, so the session must not be used again. It does not throw.
 */
export function requestCancel({ host, port }: HostPort, processId: number, secretKey: number): Promise<void> {
  return new Promise((resolve) => {
    const socket = host.startsWith("/") ? connect(`${host}/.s.PGSQL.${port}`) : connect(port, host);
    const timer = setTimeout(() => socket.destroy(), CANCEL_MS);
    socket.on("error", () => {});
    socket.on("close", () => {
      clearTimeout(timer);
      resolve();
    });
    socket.resume().write(encodeCancel(processId, secretKey));
  });
}
