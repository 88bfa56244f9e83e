import { Buffer } from "node:buffer";
import { once } from "node:events";
import { ETCD_API } from "../../robustness/middlebox/grpc.ts";
import { listenForHttp } from "../../robustness/middlebox/http_listener.ts";
import { type HttpReply, HttpUpstream } from "../../robustness/middlebox/http_upstream.ts";

/** Gives the client's reply. Each call of `forward` sends one copy of the request to etcd. */
export type Handler = (forward: () => Promise<HttpReply>, body: Buffer) => HttpReply | Promise<HttpReply>;

/** What a real gateway or etcd says in place of a reply. */
export function refusal(name: string): HttpReply {
  const found = ETCD_API.refusals.find((one) => one.name === name);
  if (!found || !("reply" in found)) throw new Error(`There is no refusal named ${name}`);
  return found.reply;
}

/** A gRPC gateway for single calls, which a test can have repeat or refuse the requests that hold users' data. */
export async function startGateway(target: string) {
  const upstream = new HttpUpstream(target);
  const passOn: Handler = (forward) => forward();
  const gateway = {
    /** How many requests with users' data have arrived. */
    writes: 0,
    onWrite: passOn,
    onNextWrite(handler: Handler) {
      gateway.onWrite = (forward, body) => {
        gateway.onWrite = passOn;
        return handler(forward, body);
      };
    },
  };
  const listener = await listenForHttp("HTTP/2", undefined, async (incoming) => {
    const chunks: Buffer[] = [];
    await once(incoming.body.on("data", (chunk) => chunks.push(chunk)), "end").catch(() => {});
    const body = Buffer.concat(chunks);
    const isWrite = body.includes('"Data"');
    if (isWrite) gateway.writes++;
    const forward = async () => await upstream.send(incoming.headers, body) ?? refusal("HTTP 502");
    const reply = await (isWrite ? gateway.onWrite : passOn)(forward, body);
    const response = incoming.respond(reply.status, reply.headers, reply.body.length > 0);
    response.write(reply.body);
    response.end(reply.trailers);
  });
  return Object.assign(gateway, {
    url: `etcd://${listener.endpoint}`,
    async [Symbol.asyncDispose]() {
      await listener.close();
      upstream.close();
    },
  });
}
