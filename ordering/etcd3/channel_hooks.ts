/**
 * Changes to the inside of single grpc-js channels, for what its options cannot say. npm:etcd3 does not pin grpc-js, so
 * a part that is missing is left alone.
 */
import type { ClientHttp2Session } from "node:http2";
import type { Socket } from "node:net";
import { deferCloseOnGoaway } from "../goaway.ts";
import type { GrpcClient } from "./grpc.ts";

interface Channel {
  internalChannel?: {
    subchannelPool?: { getOrCreateSubchannel(...args: unknown[]): { connector?: Connector } };
    resolvingLoadBalancer?: { childLoadBalancer?: { updateAddressList(list: Resolved, ...rest: unknown[]): unknown } };
  };
}

interface Resolved {
  readonly value?: readonly unknown[];
}

interface Connector {
  connect(address: unknown, security: { connect?(socket: Socket): unknown }, options: unknown): Promise<Transport>;
}

interface Transport {
  readonly session?: ClientHttp2Session;
  reportDisconnectToOwner?(tooManyPings: boolean): void;
}

/** HTTP/2's stream ids end at 2^31, and grpc-js would keep a connection that has none left. */
const LAST_STREAM_ID = 2 ** 31 - 2 ** 20;

const protectedParts = new WeakSet<object>();

function isFirstSight(part: object): boolean {
  return !protectedParts.has(part) && Boolean(protectedParts.add(part));
}

/** Gives each connection of one channel a time limit for opening, a safe reaction to GOAWAY, and an end in time. */
export function protect(client: GrpcClient, timeoutMs: number): GrpcClient {
  const pool = (client.getChannel() as Channel).internalChannel?.subchannelPool;
  if (!pool || !isFirstSight(pool)) return client;
  const getSubchannel = pool.getOrCreateSubchannel.bind(pool);
  pool.getOrCreateSubchannel = (...args) => {
    const subchannel = getSubchannel(...args);
    if (subchannel.connector && isFirstSight(subchannel.connector)) protectConnector(subchannel.connector, timeoutMs);
    return subchannel;
  };
  return client;
}

function protectConnector(connector: Connector, timeoutMs: number): void {
  const connect = connector.connect.bind(connector);
  connector.connect = (address, security, options) =>
    new Promise((resolve, reject) => {
      let socket: Socket | undefined;
      let isLate = false;
      const timer = unrefTimeout(() => {
        isLate = true;
        reject(new Error("timed out connecting"));
        socket?.destroy();
      }, timeoutMs);
      // grpc-js shows its socket only here, once TCP and any proxy have connected it.
      const secure = (connected: Socket) => {
        socket = connected;
        return isLate ? Promise.reject(new Error("connected too late")) : security.connect!(connected);
      };
      connect(address, Object.assign(Object.create(security), { connect: secure }), options)
        .then((transport) => resolve(protectTransport(transport)), reject)
        .finally(() => clearTimeout(timer));
    });
}

function protectTransport(transport: Transport): Transport {
  const { session } = transport;
  if (!session) return transport;
  deferCloseOnGoaway(session);
  const request = session.request.bind(session);
  session.request = (...args) => {
    const stream = request(...args);
    // As after a GOAWAY, the calls under way finish, and the next one connects again.
    if (stream.id! > LAST_STREAM_ID) unrefTimeout(() => transport.reportDisconnectToOwner?.(false), 0);
    return stream;
  };
  return transport;
}

/** Starts the channel at a later one of its name's addresses. grpc-js's own shuffle never swaps the first two. */
export function rotateAddresses(client: GrpcClient, turn: number): void {
  const balancer = (client.getChannel() as Channel).internalChannel?.resolvingLoadBalancer?.childLoadBalancer;
  if (!balancer || turn === 0) return;
  const update = balancer.updateAddressList.bind(balancer);
  balancer.updateAddressList = (list, ...rest) => {
    const value = list.value?.map((_, index, all) => all[(index + turn) % all.length]);
    return update(value ? { ...list, value } : list, ...rest);
  };
}

/** A timer that does not keep the process alive. */
export function unrefTimeout(callback: () => void, ms: number): ReturnType<typeof setTimeout> {
  const timer = setTimeout(callback, ms);
  (timer as { unref?(): void }).unref?.();
  return timer;
}
