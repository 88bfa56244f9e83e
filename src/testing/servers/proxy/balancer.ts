import { once } from "node:events";
import type { Socket } from "node:net";
import { dial, listen, parseEndpoint } from "../ports.ts";

/** A TCP load balancer: one address in front of several servers. */
export interface Balancer extends AsyncDisposable {
  /** Where clients connect, as `host:port`. */
  readonly endpoint: string;
  /** The target of each open connection, oldest first. */
  readonly openTargets: string[];
  /** Replaces the targets for new connections. Open connections stay where they are. */
  setTargets(targets: readonly string[]): void;
  /** Cuts every connection and stops listening. */
  stop(): Promise<void>;
}

/**
 * Starts a balancer on loopback that passes each connection to the next of `targets` (`host:port`), round robin. It
 * skips a target that refuses the connection, and closes the client's if they all do. It makes no other health check.
 *
 * @example Cut off the member that a store is using
 * ```ts no-run
 * import { openStore } from "@ratchet/store";
 * import { startBalancer, startEtcd } from "@ratchet/store/testing";
 *
 * await using etcd = await startEtcd({ members: 3 });
 * await using balancer = await startBalancer(etcd.endpoints);
 * await using store = await openStore(`etcd://${balancer.endpoint}`);
 *
 * await store.keyspace("jobs").save("a", {});
 * await etcd.members.find(({ endpoint }) => endpoint === balancer.openTargets[0])?.cutOff();
 * ```
 */
export async function startBalancer(targets: readonly string[]): Promise<Balancer> {
  const clients = new Set<Socket>();
  const targetOf = new Map<Socket, string>();
  let rotation: string[] = [];

  function setTargets(targets: readonly string[]): void {
    targets.forEach(parseEndpoint);
    rotation = [...targets];
  }

  /** Takes the first target that has not refused, and moves it to the back of the rotation. */
  function nextTarget(refused: Set<string>): string | undefined {
    const index = rotation.findIndex((target) => !refused.has(target));
    if (index < 0) return undefined;
    rotation.push(...rotation.splice(index, 1));
    return rotation.at(-1);
  }

  async function forward(client: Socket): Promise<void> {
    const refused = new Set<string>();
    for (let target; !client.destroyed && (target = nextTarget(refused)); refused.add(target)) {
      const server = dial(target).on("error", () => {});
      const abandon = () => server.destroy();
      client.once("close", abandon);
      if (!await once(server, "connect").catch(() => false)) {
        client.off("close", abandon);
        continue;
      }
      targetOf.set(client, target);
      server.on("close", () => client.end(() => client.destroy()));
      client.pipe(server).pipe(client);
      return;
    }
    client.destroy();
  }

  setTargets(targets);
  const listener = await listen("127.0.0.1", (client) => {
    clients.add(client);
    client.on("error", () => {}).on("close", () => {
      clients.delete(client);
      targetOf.delete(client);
    });
    forward(client);
  });
  const stop = () => {
    clients.forEach((client) => client.destroy());
    return listener.close();
  };

  return {
    endpoint: listener.endpoint,
    get openTargets() {
      return [...targetOf.values()];
    },
    setTargets,
    stop,
    [Symbol.asyncDispose]: stop,
  };
}
