import { isIPv4 } from "node:net";
import { dial, listen, parseEndpoint } from "../ports.ts";
import { ProxiedConnection, type ProxyState } from "./connection.ts";

/** Options for {@linkcode startProxy}. */
export interface StartProxyOptions {
  /**
   * The loopback address to listen on, such as `"127.0.0.2"`, which macOS has only as an alias of `lo0`.
   * Default: `"::1"` for a target there, and otherwise `"127.0.0.1"`.
   */
  host?: string;
  /** The port to listen on. Default: a free one. */
  port?: number;
}

/** Options for {@linkcode FaultProxy.holdNextRequest}. */
export interface HoldRequestOptions {
  /** Passes over requests until one whose body holds this text. Default: the very next request. */
  containing?: string;
}

/** Options for {@linkcode FaultProxy.loseNextReply}. */
export interface LoseReplyOptions {
  /** Passes over requests until one whose plaintext body holds this text. Default: the very next request. */
  containing?: string;
}

/** A TCP proxy between a client and a server. Faults add up, and last until {@linkcode FaultProxy.heal}. */
export interface FaultProxy extends AsyncDisposable {
  /** Where clients connect, as `host:port`. */
  readonly endpoint: string;
  /** How many connections have been opened so far. */
  readonly connections: number;
  /** How many connections are open now. */
  readonly open: number;
  /** How many bytes have been passed to clients. */
  readonly bytesToClient: number;
  /** Accepts connections and keeps them open, but passes nothing in either direction. */
  blackHole(): void;
  /** Passes on what the server sends `ms` later, in order. `Infinity` holds it until `heal`. */
  delayReplies(ms: number): void;
  /** Lets requests reach the server, and swallows its replies. */
  dropReplies(): void;
  /** Holds back the messages of plaintext gRPC streams, such as watches, while single calls go on. */
  holdStreams(): void;
  /**
   * Lets the next request through, and cuts its connection when the answer comes, so that the server has acted and
   * the client cannot know. Under TLS any bytes count as the answer, so open the connection first.
   */
  loseNextReply(options?: LoseReplyOptions): void;
  /**
   * Keeps the next plaintext HTTP/2 request from the server, and cuts the client's side of its connection. The returned
   * function delivers the request late, on the server's side of that connection, and resolves once the server has
   * answered. It rejects if no request has been held, or the server has hung up. Of a request over 32 KiB only the end
   * is held, so its gRPC deadline runs meanwhile.
   */
  holdNextRequest(options?: HoldRequestOptions): () => Promise<void>;
  /**
   * Makes the connections that are open now pass nothing ever again, not even a close, as a NAT does that has forgotten
   * them. New ones work. `heal` does not bring them back.
   */
  dropOpenConnections(): void;
  /** Accepts the next connection and never answers it, even after `heal`. Later ones work. */
  stallNextConnection(): void;
  /** Cuts every open connection. New ones are accepted. */
  disconnect(): void;
  /** Ends every fault, delivers what was held, and cuts the connections that lost bytes. */
  heal(): void;
  /** Cuts every connection and stops listening. */
  stop(): Promise<void>;
}

/**
 * Starts a proxy on loopback that passes traffic to `target` (`host:port`), and breaks it on command.
 *
 * @example Lose the reply to a write that etcd has applied
 * ```ts no-run
 * import { openStore } from "@ratchet/store";
 * import { startEtcd, startProxy } from "@ratchet/store/testing";
 *
 * await using etcd = await startEtcd();
 * await using proxy = await startProxy(etcd.endpoints[0]);
 * await using store = await openStore(`etcd://${proxy.endpoint}`);
 *
 * proxy.loseNextReply({ containing: "running" });
 * await store.keyspace("jobs").save("a", { state: "running" }).catch(console.error);
 * ```
 */
export async function startProxy(target: string, options: StartProxyOptions = {}): Promise<FaultProxy> {
  const defaultHost = parseEndpoint(target).host === "::1" ? "::1" : "127.0.0.1";
  const { host = defaultHost, port } = options;
  const isLoopback = host === "::1" || (isIPv4(host) && host.startsWith("127."));
  if (!isLoopback) throw new RangeError('host must be a loopback address, such as "127.0.0.2" or "::1"');
  const state: ProxyState = { faults: {}, bytesToClient: 0 };
  const open = new Set<ProxiedConnection>();
  /** Connections whose server side is open. That side can outlast the client's. */
  const openToServer = new Set<ProxiedConnection>();
  let connections = 0;

  const listener = await listen(host, (client) => {
    const server = dial(target);
    const connection = new ProxiedConnection(client, server, state);
    connections++;
    open.add(connection);
    client.on("close", () => open.delete(connection));
    openToServer.add(connection);
    server.on("close", () => openToServer.delete(connection));
    if (state.faults.stallNext) {
      state.faults.stallNext = false;
      connection.detach();
      server.destroy();
    }
  }, port);
  const disconnect = () => open.forEach((connection) => connection.cut());
  const stop = () => {
    disconnect();
    openToServer.forEach((connection) => connection.cut());
    return listener.close();
  };

  return {
    endpoint: listener.endpoint,
    get connections() {
      return connections;
    },
    get open() {
      return open.size;
    },
    get bytesToClient() {
      return state.bytesToClient;
    },
    blackHole: () => void (state.faults.blackHole = true),
    delayReplies: (ms) => void (state.faults.delayMs = ms),
    dropReplies: () => void (state.faults.dropReplies = true),
    holdStreams: () => void (state.faults.holdStreams = true),
    loseNextReply: ({ containing = "" } = {}) => void (state.faults.loseReplyTo = containing),
    holdNextRequest({ containing = "" } = {}) {
      let deliver: (() => Promise<void>) | undefined, delivery: Promise<void> | undefined;
      state.faults.holdRequest = { containing, onHeld: (send) => deliver = send };
      return () => deliver ? delivery ??= deliver() : Promise.reject(new Error("No request has been held"));
    },
    dropOpenConnections: () => open.forEach((connection) => connection.detach()),
    stallNextConnection: () => void (state.faults.stallNext = true),
    disconnect,
    heal() {
      state.faults = {};
      open.forEach((connection) => connection.heal());
    },
    stop,
    [Symbol.asyncDispose]: stop,
  };
}
