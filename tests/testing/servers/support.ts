import { Etcd3 } from "etcd3";
import { Buffer } from "node:buffer";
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

export async function put(server: { endpoint: string }, key: string, value: string) {
  using client = connect(server.endpoint);
  return (await client.put(key).value(value)).header.revision;
}

export async function readLocally(server: { endpoint: string }, key: string, revision?: string) {
  using client = connect(server.endpoint);
  const { header, kvs } = await client.kv.range({ key: Buffer.from(key), serializable: true, revision });
  return { revision: header.revision, value: kvs[0]?.value.toString() };
}
