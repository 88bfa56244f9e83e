import { Etcd3 } from "etcd3";
import { waitFor } from "../../../src/testing/servers/wait_for.ts";

/** A bare etcd client that never retries, so that each call shows what the launcher did. */
export function connect(endpoint: string, options = {}) {
  const once = { execute: async (call: (context: object) => unknown) => await call({}) };
  // deno-lint-ignore no-explicit-any
  const faultHandling: any = { global: once, host: () => once };
  const client = new Etcd3({ hosts: endpoint, faultHandling, ...options });
  return Object.assign(client, { [Symbol.dispose]: () => client.close() });
}

export const until = (condition: () => unknown) => waitFor(String(condition), async () => await condition());
