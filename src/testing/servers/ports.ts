import { randomInt } from "node:crypto";
import { once } from "node:events";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";

/** A listening socket on loopback. */
export interface Listener {
  endpoint: string;
  close(): Promise<void>;
}

/** `host:port`, with an IPv6 host in brackets. */
function formatEndpoint(host: string, port: number): string {
  return host.includes(":") ? `[${host}]:${port}` : `${host}:${port}`;
}

/** Splits `host:port`. */
export function parseEndpoint(endpoint: string): { host: string; port: number } {
  const [, bracketed, plain, port] = endpoint.match(/^(?:\[(.+)\]|([^:/]+)):(\d{1,5})$/) ?? [];
  if (!port || Number(port) > 65_535) throw new TypeError('An endpoint has the form "host:port"');
  return { host: bracketed ?? plain, port: Number(port) };
}

/** Opens a TCP connection with Nagle's algorithm off. */
export function dial(endpoint: string): Socket {
  const socket = connect(parseEndpoint(endpoint));
  return socket.on("connect", () => socket.setNoDelay(true));
}

/** Accepts TCP connections, with Nagle's algorithm off. Closing waits for the caller to end them. */
export async function listen(host: string, onConnection: (socket: Socket) => void, port = 0): Promise<Listener> {
  const server = createServer((socket) => onConnection(socket.setNoDelay(true)));
  await once(server.listen(port, host), "listening");
  return {
    endpoint: formatEndpoint(host, (server.address() as AddressInfo).port),
    close: () => new Promise((resolve) => server.close(() => resolve())),
  };
}

/**
 * An endpoint for a server to bind. Its port lies below the ephemeral range, so that no outgoing connection takes it
 * while the server is down for a restart.
 */
export async function freeEndpoint(host: string): Promise<string> {
  for (let attempt = 1;; attempt++) {
    try {
      const listener = await listen(host, (socket) => socket.destroy(), randomInt(12_000, 30_000));
      await listener.close();
      return listener.endpoint;
    } catch (error) {
      if (attempt === 20 || (error as { code?: string }).code !== "EADDRINUSE") throw error;
    }
  }
}
