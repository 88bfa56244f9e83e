import type { TLSSocket } from "node:tls";
import type { Dialer } from "./dialer.ts";
import type { Pool } from "./http.ts";
import { Http1Pool } from "./http1_pool.ts";
import { Http2Connection } from "./http2_connection.ts";
import { Http2Pool } from "./http2_pool.ts";

/**
 * Connects to a server, and gives a pool for the version of HTTP that it chooses. HTTP/1.1 has no ping, so there a GET
 * of `pingPath` stands in for one.
 */
export function openPool(server: URL, dialer: Dialer, pingPath: string): Promise<Pool> {
  return dialer.dial<Pool>(["h2", "http/1.1"], async (socket) => {
    if ((socket as TLSSocket).alpnProtocol !== "h2") return new Http1Pool(server, dialer, socket, pingPath);
    return new Http2Pool(server.origin, dialer, await Http2Connection.open(socket, server.origin));
  });
}
