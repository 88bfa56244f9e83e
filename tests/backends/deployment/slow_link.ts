import type { Buffer } from "node:buffer";
import type { Socket } from "node:net";
import { dial, listen } from "../../../src/testing/servers/ports.ts";

const PACKET_BYTES = 1400;
const TICK_MS = 5;

/** One direction of a link. Connections share it a packet at a time, as TCP flows do. */
class Wire {
  carried = 0;
  readonly #queues = new Map<Socket, Buffer[]>();
  #credit = 0;

  join(from: Socket, to: Socket) {
    const queue: Buffer[] = [];
    this.#queues.set(to, queue);
    to.on("close", () => this.#queues.delete(to));
    from.on("error", () => {});
    from.on("data", (chunk: Buffer) => {
      for (let at = 0; at < chunk.length; at += PACKET_BYTES) queue.push(chunk.subarray(at, at + PACKET_BYTES));
    });
  }

  carry(bytes: number) {
    this.#credit += bytes;
    while (this.#credit > 0) {
      const waiting = [...this.#queues].filter(([, queue]) => queue.length > 0);
      if (waiting.length === 0) this.#credit = 0;
      for (const [to, queue] of waiting) {
        const packet = queue.shift()!;
        to.write(packet);
        this.#credit -= packet.length;
        this.carried += packet.length;
      }
    }
  }
}

/** A link of limited speed in both directions, with deep buffers, in front of `target`. */
export async function startSlowLink(target: string, megabitsPerSecond: number) {
  const up = new Wire();
  const down = new Wire();
  let tickedAt = performance.now();
  const timer = setInterval(() => {
    const now = performance.now();
    for (const wire of [up, down]) wire.carry((now - tickedAt) * megabitsPerSecond * 125);
    tickedAt = now;
  }, TICK_MS);
  const listener = await listen("127.0.0.1", (client) => {
    const server = dial(target);
    up.join(client, server);
    down.join(server, client);
    client.on("close", () => server.destroy());
    server.on("close", () => client.destroy());
  });
  return {
    endpoint: listener.endpoint,
    up,
    down,
    async [Symbol.asyncDispose]() {
      clearInterval(timer);
      await listener.close();
    },
  };
}
