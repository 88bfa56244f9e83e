/**
 * Changes to the inside of single grpc-js channels, for what its options cannot say. npm:etcd3 does not pin grpc-js, so
 * a part that is missing is left alone.
 */
import type { Http2Session } from "node:http2";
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
  readonly session?: Http2Session;
}

const protectedParts = new WeakSet<object>();

function isFirstSight(part: object): boolean {
  return !protectedParts.has(part) && Boolean(protectedParts.add(part));
}

/** Gives each connection of one channel a time limit for its handshake, and a safe reaction to GOAWAY. */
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
  connector.connect = (address, security, options) => {
    let timer: ReturnType<typeof setTimeout> | undefined;
    const timed = Object.assign(Object.create(security), {
      connect: (socket: Socket) =>
        new Promise((resolve, reject) => {
          timer = unrefTimeout(() => {
            reject(new Error("the handshake timed out"));
            socket.destroy();
          }, timeoutMs);
          Promise.resolve(security.connect!(socket)).then(resolve, reject);
        }),
    });
    return connect(address, timed, options).then((transport) => {
      if (transport.session) deferCloseOnGoaway(transport.session);
      return transport;
    }).finally(() => clearTimeout(timer));
  };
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
