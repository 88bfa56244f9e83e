// Copies an etcd's whole history through its JSON gateway, without any of the store's code.
import { Buffer } from "node:buffer";
import type { EtcdCluster } from "../../../src/testing/mod.ts";

/** A lease that was shorter is given this long, so that none expires during a test. */
const SHORTEST_LEASE_SECONDS = 3600;

/** Each character of `key` and `value` is one byte. A deletion has no value. */
interface Change {
  key: string;
  value?: string;
  lease?: string;
}

export interface EtcdDump {
  /** Each lease's TTL, by its id. */
  leases: Record<string, number>;
  /** The changes of each revision, in their order. */
  revisions: Record<string, Change[]>;
}

const fromBase64 = (text = "") => Buffer.from(text, "base64").toString("latin1");
const toBase64 = (text: string) => Buffer.from(text, "latin1").toString("base64");

async function post(etcd: EtcdCluster, path: string, body: object) {
  const response = await fetch(`http://${etcd.endpoints[0]}/v3/${path}`, {
    method: "POST",
    body: JSON.stringify(body),
  });
  if (!response.ok) throw new Error(`${path} failed: ${await response.text()}`);
  return response;
}

const call = async (etcd: EtcdCluster, path: string, body: object) => (await post(etcd, path, body)).json();

/** Every event from the first revision on, in batches of whole revisions. */
async function* eventsOf(etcd: EtcdCluster) {
  const everything = { key: toBase64("\0"), range_end: toBase64("\0"), start_revision: 1 };
  const { body } = await post(etcd, "watch", { create_request: everything });
  let unread = "";
  for await (const text of body!.pipeThrough(new TextDecoderStream())) {
    const lines = (unread + text).split("\n");
    unread = lines.pop()!;
    for (const line of lines) yield JSON.parse(line).result.events ?? [];
  }
}

export async function dumpEtcd(etcd: EtcdCluster): Promise<EtcdDump> {
  const { header } = await call(etcd, "kv/range", { key: toBase64("\0") });
  const dump: EtcdDump = { leases: {}, revisions: {} };
  for await (const events of eventsOf(etcd)) {
    for (const { type, kv } of events) {
      const value = type === "DELETE" ? undefined : fromBase64(kv.value);
      dump.revisions[kv.mod_revision] ??= [];
      dump.revisions[kv.mod_revision].push({ key: fromBase64(kv.key), value, lease: kv.lease });
      if (!kv.lease) continue;
      const { grantedTTL = 0 } = await call(etcd, "lease/timetolive", { ID: kv.lease });
      dump.leases[kv.lease] = Number(grantedTTL);
    }
    if (header.revision in dump.revisions) break;
  }
  return dump;
}

/** Replays a dump on a new etcd, so that every change has the revision that it had. */
export async function restoreEtcd(etcd: EtcdCluster, { leases, revisions }: EtcdDump) {
  for (const [ID, ttl] of Object.entries(leases)) {
    await call(etcd, "lease/grant", { ID, TTL: Math.max(ttl, SHORTEST_LEASE_SECONDS) });
  }
  for (const [revision, changes] of Object.entries(revisions)) {
    const { header } = await call(etcd, "kv/txn", { success: changes.map(asOperation) });
    if (header.revision !== revision) throw new Error(`Revision ${revision} was replayed as ${header.revision}`);
  }
}

function asOperation({ key, value, lease }: Change) {
  if (value === undefined) return { request_delete_range: { key: toBase64(key) } };
  return { request_put: { key: toBase64(key), value: toBase64(value), lease } };
}
