import type { Socket } from "node:net";
import { dial, listen } from "../../src/testing/servers/ports.ts";

/** One address whose server can be replaced, as when a gateway is put in or a name moves. */
export async function startMovable(first: string) {
  const sockets = new Set<Socket>();
  let target = first;
  const listener = await listen("127.0.0.1", (client) => {
    const server = dial(target);
    for (const [from, to] of [[client, server], [server, client]]) {
      sockets.add(from.on("error", () => {}));
      from.on("error", () => {}).on("close", () => sockets.delete(from) && to.destroy()).pipe(to);
    }
  });
  return {
    endpoint: listener.endpoint,
    /** Leads new connections to `next`, and leaves the open ones where they are, as DNS does. */
    pointTo(next: string) {
      target = next;
    },
    /** Cuts the open connections, and leads new ones to `next`. */
    moveTo(next: string) {
      target = next;
      for (const socket of sockets) socket.destroy();
    },
    [Symbol.asyncDispose]: () => listener.close(),
  };
}
