import { Buffer } from "node:buffer";
import { once } from "node:events";
import { createServer as createPlainServer, type IncomingMessage, type ServerResponse } from "node:http";
import { Agent, createServer, request } from "node:https";
import { type AddressInfo, connect, createServer as createTcpServer, type Server, type Socket } from "node:net";
import type { Space } from "../support.ts";

export interface Exchange {
  request: IncomingMessage;
  response: ServerResponse;
  /** Sends the request on to the real server as its administrator, and resolves to the reply. */
  forward(edit?: (body: string) => string): Promise<IncomingMessage>;
}

/** An HTTP/1.1 gateway before the real server, for the faults that only a go-between can show. */
export async function startGateway(space: Space) {
  const { ca, cert, key } = space.cluster.certificates;
  const agent = new Agent({ ca, cert, key, keepAlive: true });
  const responses = new Set<ServerResponse>();
  const gateway = {
    url: "",
    connections: 0,
    /** Returns true if it has dealt with the request. */
    intercept: (_exchange: Exchange): unknown => false,
    /** Ends the requests under way. */
    disconnect: (): void => responses.forEach((response) => response.destroy()),
  };
  const server = createServer({ cert, key }, async (incoming, response) => {
    responses.add(response.on("close", () => responses.delete(response)));
    const chunks: Buffer[] = [];
    incoming.on("data", (chunk) => chunks.push(chunk));
    const isWhole = await once(incoming, "end").then(() => true, () => false);
    if (!isWhole) return;
    const forward = (edit = (body: string) => body) =>
      new Promise<IncomingMessage>((resolve) => {
        const body = edit(Buffer.concat(chunks).toString());
        const headers = {
          accept: incoming.headers.accept ?? "*/*",
          "content-type": "application/json",
          "content-length": Buffer.byteLength(body),
        };
        request(space.cluster.endpoints[0] + incoming.url, { agent, method: incoming.method, headers }, resolve)
          .on("error", () => response.destroy()).end(body);
      });
    if (await gateway.intercept({ request: incoming, response, forward })) return;
    const reply = await forward();
    response.writeHead(reply.statusCode!, { "content-type": "application/json" }).flushHeaders();
    reply.on("error", () => response.destroy()).pipe(response);
  });
  server.on("connection", () => gateway.connections++);
  space.defer(() => agent.destroy());
  gateway.url = `https://127.0.0.1:${await listen(space, server)}`;
  return gateway;
}

/** An HTTP or SOCKS 5 proxy that leads only to the first API server, whatever host it is asked for. */
export async function startTunnel(space: Space, kind: "http" | "socks5") {
  const port = Number(new URL(space.cluster.endpoints[0]).port);
  const tunnel = { url: "", used: 0, asked: [] as string[] };
  const join = (client: Socket, host: string, greeting: string | Uint8Array) => {
    tunnel.asked.push(host);
    tunnel.used++;
    const upstream = connect(port, "127.0.0.1").on("error", () => client.destroy());
    client.on("close", () => upstream.destroy()).write(greeting);
    client.pipe(upstream).pipe(client);
  };
  const server = kind === "http"
    ? createPlainServer().on(
      "connect",
      ({ url }, client) => join(client as Socket, url!.split(":")[0], "HTTP/1.1 200 OK\r\n\r\n"),
    )
    : createTcpServer((client) =>
      client.once("data", () => {
        client.write(Uint8Array.of(5, 0));
        const nameIn = (request: Buffer) => request[3] === 3 ? request.toString("latin1", 5, 5 + request[4]) : "";
        client.once("data", (request: Buffer) =>
          join(client, nameIn(request), Uint8Array.of(5, 0, 0, 1, 127, 0, 0, 1, 0, 0)));
      })
    );
  tunnel.url = `${kind}://127.0.0.1:${await listen(space, server)}`;
  return tunnel;
}

/** Starts a server on loopback that ends with the space, and returns its port. */
export async function listen(space: Space, server: Server): Promise<number> {
  const sockets = new Set<Socket>();
  server.on("connection", (socket) => sockets.add(socket.on("error", () => {})));
  await once(server.listen(0, "127.0.0.1"), "listening");
  space.defer(() => {
    sockets.forEach((socket) => socket.destroy());
    return once(server.close(), "close");
  });
  return (server.address() as AddressInfo).port;
}
