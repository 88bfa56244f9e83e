// A relay that lets a test do what it likes with one request.
import type { Socket } from "node:net";
import { dial, listen } from "../../../src/testing/servers/ports.ts";

type OnRequest = (request: Uint8Array, client: Socket, server: Socket) => void;

/** Hands the first request with `text` in it to `onRequest`, in place of passing it on. */
export async function intercept(target: string, text: string, onRequest: OnRequest) {
  const sockets: Socket[] = [];
  let isTaken = false;
  let isRefusing = false;
  const listener = await listen("127.0.0.1", (client) => {
    if (isRefusing) return void client.destroy();
    const server = dial(target);
    sockets.push(client.on("error", () => {}), server.on("error", () => {}));
    server.on("data", (bytes) => client.write(bytes));
    client.on("data", (bytes) => {
      if (isTaken || !bytes.includes(text)) return server.write(bytes);
      isTaken = true;
      onRequest(bytes, client, server);
    });
  });
  return {
    endpoint: listener.endpoint,
    refuseConnections() {
      isRefusing = true;
    },
    [Symbol.asyncDispose]() {
      for (const socket of sockets) socket.destroy();
      return listener.close();
    },
  };
}

/** Sends a request twice, and passes on only the second reply. */
export const repeatRequest: OnRequest = async (request, _, server) => {
  const [passOn] = server.listeners("data");
  server.off("data", passOn).write(request);
  await readyForQuery(server);
  server.on("data", passOn).write(request);
};

/** Reads a server's reply up to the message that ends it. */
function readyForQuery(server: Socket): Promise<void> {
  return new Promise((resolve) => {
    server.on("data", function onData(bytes) {
      if (!bytes.includes("Z\0\0\0\x05")) return;
      server.off("data", onData);
      resolve();
    });
  });
}
