import type { Buffer } from "node:buffer";
import { dial, listen, type Listener } from "../ports.ts";

/** What the peer network needs to know of a member. */
export interface Peer {
  /** Its id in decimal, once known. */
  id?: string;
  isCutOff: boolean;
}

interface Connection {
  to: Peer;
  fromId?: string;
  cut(): void;
}

/** The proxies on a cluster's peer URLs, through which members reach each other. */
export class PeerNetwork {
  readonly #peers: Peer[] = [];
  readonly #listeners: Listener[] = [];
  readonly #connections = new Set<Connection>();

  /** Puts a proxy before `target`, and returns the endpoint that the member should advertise. */
  async add(peer: Peer, host: string, target: string): Promise<string> {
    const listener = await listen(host, (incoming) => {
      const outgoing = dial(target);
      const cut = () => {
        this.#connections.delete(connection);
        incoming.destroy();
        outgoing.destroy();
      };
      const connection: Connection = { to: peer, cut };
      this.#connections.add(connection);
      for (const socket of [incoming, outgoing]) socket.on("error", cut);
      incoming.on("close", cut).on("data", (chunk: Buffer) => {
        // A member's own calls arrive at the others' proxies, where only this header tells who made them.
        const sender = connection.fromId ? undefined : chunk.toString("latin1").match(/^X-Server-From: ([\da-f]+)\r/im);
        if (sender) connection.fromId = BigInt(`0x${sender[1]}`).toString();
        if (this.#isBlocked(connection)) cut();
        else outgoing.write(chunk);
      });
      outgoing.pipe(incoming);
    });
    this.#peers.push(peer);
    this.#listeners.push(listener);
    return listener.endpoint;
  }

  cutOff(peer: Peer): void {
    peer.isCutOff = true;
    for (const connection of this.#connections) if (this.#isBlocked(connection)) connection.cut();
  }

  async stop(): Promise<void> {
    for (const connection of this.#connections) connection.cut();
    await Promise.all(this.#listeners.map((listener) => listener.close()));
  }

  #isBlocked({ to, fromId }: Connection): boolean {
    return to.isCutOff || this.#peers.some((peer) => peer.isCutOff && peer.id === fromId);
  }
}
