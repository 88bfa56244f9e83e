import { Buffer } from "node:buffer";
import { type IncomingMessage, request as httpRequest } from "node:http";
import { bodyOf, request } from "../../../src/testing/servers/request.ts";
import { waitFor } from "../../../src/testing/servers/wait_for.ts";
import type { EtcdCluster } from "../../../src/testing/servers/mod.ts";
import type { Replay, Row } from "./target.ts";

const NUL = btoa("\0");
/** The keys under which the client settles lost replies. They are no entries. */
const RECEIPTS = "ratchet|receipt|";
const TIMEOUT_MS = 20_000;

interface RawEvent {
  type?: "DELETE";
  kv: { key: string; value?: string; mod_revision: string };
}

/** Replays etcd's history through its JSON gateway, which shares nothing with the gRPC client under test. */
export function replayEtcd(etcd: EtcdCluster, parse: (key: string, value: string) => Row["entry"]): Replay {
  return (after) =>
    waitFor("etcd to replay its history", async () => {
      const url = `http://${(await etcd.leader()).endpoint}/v3`;
      const reply = await request<{ header: { revision: string } }>("POST", `${url}/kv/range`, { body: { key: NUL } });
      const revision = Number(bodyOf(reply, "Reading etcd's revision").header.revision);
      const events = revision > after ? await eventsBetween(url, after, revision) : [];
      const rows = events.filter(({ kv }) => !decode(kv.key).startsWith(RECEIPTS)).map(({ type, kv }): Row => {
        const storedKey = decode(kv.key);
        const entry = type === "DELETE" ? undefined : parse(storedKey, decode(kv.value));
        return { storedKey, revision: Number(kv.mod_revision), entry };
      });
      return { rows, revision };
    });
}

/** Every revision changes some key, so a watch of all keys shows by itself that it has left none out. */
async function eventsBetween(url: string, after: number, last: number): Promise<RawEvent[]> {
  const call = httpRequest(`${url}/watch`, { method: "POST", agent: false });
  const timer = setTimeout(() => call.destroy(new Error("The replay timed out")), TIMEOUT_MS);
  try {
    const body = JSON.stringify({ create_request: { key: NUL, range_end: NUL, start_revision: after + 1 } });
    const response = await new Promise<IncomingMessage>((resolve, reject) =>
      call.on("response", resolve).on("error", reject).end(body)
    );
    const events: RawEvent[] = [];
    let reached = after, unfinished = "";
    for await (const chunk of response.setEncoding("utf8")) {
      const lines = (unfinished + chunk).split("\n");
      unfinished = lines.pop()!;
      for (const line of lines) {
        const { result } = JSON.parse(line);
        if (!result || result.canceled) throw new Error(`etcd ended the replay: ${line}`);
        for (const event of result.events ?? []) {
          const revision = Number(event.kv.mod_revision);
          if (revision !== reached && revision !== reached + 1) throw new Error(`The replay has a gap at ${reached}`);
          reached = revision;
          if (revision <= last) events.push(event);
        }
        if (reached >= last) return events;
      }
    }
    throw new Error("The replay ended early");
  } finally {
    clearTimeout(timer);
    call.destroy();
  }
}

function decode(base64 = ""): string {
  return Buffer.from(base64, "base64").toString();
}
