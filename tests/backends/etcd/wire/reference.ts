/** npm:etcd3's codec, and arbitrary messages to compare it on. */
import { Buffer } from "node:buffer";
import { Etcd3 } from "etcd3";
import * as fc from "fast-check";

export const SEEDED = { seed: 20261220, numRuns: 200 };

interface Codec {
  path: string;
  requestSerialize(message: object): Buffer;
  requestDeserialize(bytes: Buffer): object;
  responseSerialize(message: object): Buffer;
}
type Client = Record<string, Codec>;
type Pool = { withConnection(service: string, use: (connection: { client: Client }) => Client): Promise<Client> };

const etcd = new Etcd3(), clients: Record<string, Client> = {};
for (const service of ["KV", "Watch", "Lease", "Auth", "Maintenance", "Cluster"]) {
  clients[service] = await (etcd as unknown as { pool: Pool }).pool.withConnection(service, ({ client }) => client);
}
etcd.close();

/** The codec of the method at a gRPC path. */
export function codecOf(path: string): Codec {
  const [, service, method] = path.split(/\/(?:etcdserverpb\.)?/);
  return clients[service][method];
}

export function framed(message: Uint8Array): Buffer {
  const frame = Buffer.concat([Buffer.alloc(5), message]);
  frame.writeUInt32BE(message.length, 1);
  return frame;
}

/** Numbers of each encoded length, and those round the largest that a double holds exactly. */
const magnitude = fc.oneof(
  fc.tuple(fc.bigInt(0n, 62n), fc.bigInt(-1n, 1n)).map(([bits, offset]) => 2n ** bits + offset),
  fc.bigInt(0n, 2n ** 63n - 1n),
);
export const integer = fc.oneof(magnitude, magnitude.map((value) => -value - 1n)).map(String);
export const unsigned = fc.oneof(magnitude, magnitude.map((value) => value + 2n ** 63n)).map(String);
export const flag = fc.boolean();
export const text = fc.string({ unit: "binary", maxLength: 40 });
export const buffer = fc.uint8Array({ maxLength: 200, size: "max" }).map((bytes) => Buffer.from(bytes));
export const few = <T>(item: fc.Arbitrary<T>) => fc.array(item, { maxLength: 3 });

// Some fields here are ones that Ratchet does not read, and so must skip.
export const header = fc.record({ cluster_id: unsigned, member_id: unsigned, revision: integer, raft_term: unsigned });
export const keyValue = fc.record({
  key: buffer,
  value: buffer,
  create_revision: integer,
  mod_revision: integer,
  version: integer,
  lease: integer,
});
const UNREAD = ["raft_term", "create_revision", "grantedTTL", "keys", "dbSize", "peerURLs", "name"];

/** A message as plain data, without the fields that Ratchet does not read. */
export function plain(message: unknown): unknown {
  return JSON.parse(JSON.stringify(message, (name, value) => {
    if (UNREAD.includes(name)) return undefined;
    return value?.type === "Buffer" ? Buffer.from(value.data).toString("hex") : value;
  }));
}

/** Changes a few bytes of a message, and perhaps cuts it short. */
export const damage = fc.tuple(fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1, maxLength: 3 }), fc.nat(3))
  .map(
    ([changes, cut]) => (bytes: Buffer) => {
      const damaged = Buffer.from(bytes);
      for (const [at, byte] of changes) damaged[at % damaged.length] = byte;
      return damaged.subarray(0, Math.max(0, damaged.length - cut));
    },
  );
