// Servers on loopback that note what reaches them, for the tests of TLS, addresses and proxies.
import { once } from "node:events";
import { createServer as createPlainServer, type IncomingMessage } from "node:http";
import { createSecureServer, type Http2ServerRequest } from "node:http2";
import { createServer as createHttpsServer } from "node:https";
import { type AddressInfo, connect, type Server, type Socket } from "node:net";
import type { SecureContextOptions, TLSSocket } from "node:tls";
import { formatHostPort, hostPortOf } from "../../src/transport/addresses.ts";

export async function listening(server: Server, host = "127.0.0.1") {
  const sockets = new Set<Socket>();
  for (const event of ["connection", "secureConnection"]) {
    server.on(event, (socket: Socket) => sockets.add(socket.on("error", () => {})));
  }
  await once(server.listen(0, host), "listening");
  const { port } = server.address() as AddressInfo;
  return {
    port,
    address: formatHostPort({ host, port }),
    [Symbol.asyncDispose]() {
      for (const socket of sockets) socket.destroy();
      server.close();
      return Promise.resolve();
    },
  };
}

/** A TLS server that answers every request with 400. */
export async function startFront({ cert, key }: SecureContextOptions, { host = "127.0.0.1", isHttp1 = false } = {}) {
  const requests: { authority: unknown; serverName: unknown }[] = [];
  const server: Server = isHttp1
    ? createHttpsServer({ cert, key })
    : createSecureServer({ cert, key, allowHTTP1: true });
  server.on("sessionError", () => {}).on("request", ({ headers, socket }: Http2ServerRequest, response) => {
    const serverName = (socket as TLSSocket).servername || undefined;
    requests.push({ authority: headers[":authority"] ?? headers.host, serverName });
    response.writeHead(400).end();
  });
  return { requests, ...await listening(server, host) };
}

/** A proxy that leads only to the server at `address`, whatever it is asked for. With a certificate it is `https:`. */
export async function startConnectProxy(address: string, tls?: SecureContextOptions, host?: string) {
  const asked: { target?: string; host?: string }[] = [];
  const server = tls ? createHttpsServer({ cert: tls.cert, key: tls.key }) : createPlainServer();
  server.on("connect", ({ url, headers }: IncomingMessage, client: Socket) => {
    asked.push({ target: url, host: headers.host });
    const upstream = connect(hostPortOf(new URL(`http://${address}`))).on("error", () => client.destroy());
    client.on("close", () => upstream.destroy()).write("HTTP/1.1 200 OK\r\n\r\n");
    client.pipe(upstream).pipe(client);
  });
  const listener = await listening(server, host);
  return { asked, url: `${tls ? "https" : "http"}://${listener.address}`, ...listener };
}
