import { connect as connectTcp, isIP, type Socket } from "node:net";
import { connect as connectTls, type ConnectionOptions } from "node:tls";
import { withVerification } from "../../ordering/tls/verification.ts";
import { TIMED_OUT, Waits } from "../../ordering/waits.ts";
import { EndpointError } from "../errors.ts";
import { type HostPort, hostPortOf, lookupAfter } from "./addresses.ts";
import { cancelledError, connectionError } from "./http.ts";
import { openTunnel } from "./proxy.ts";

/** A handshake's time limit. It doubles each time that it runs out, so that a slow link gets through in the end. */
const FIRST_TIMEOUT_MS = 2000;
const LONGEST_TIMEOUT_MS = 16_000;
/** How long one address of several may take to accept, before the next is tried. */
const ADDRESS_TIMEOUT_MS = 500;

/** How to reach a server. It is asked for at each dial, since certificates are renewed. */
export interface Route {
  /** Used if the server's URL is `https:`. All but the server's name is used for an `https:` proxy too, as in Go. */
  readonly tls?: ConnectionOptions;
  /** An `http:`, `https:` or `socks5:` proxy. */
  readonly proxy?: URL;
}

/** Opens connections to one server, resolving its name each time, and ends them all on `close`. */
export class Dialer {
  /** How many connections have been opened. The server may have restarted whenever this changes. */
  opened = 0;
  readonly #server: URL;
  readonly #route: () => Route | Promise<Route>;
  readonly #sockets = new Set<Socket>();
  readonly #waits = new Waits();
  #timeoutMs = FIRST_TIMEOUT_MS;
  #lastAddress: string | undefined;

  constructor(server: URL, route: () => Route | Promise<Route>) {
    this.#server = server;
    this.#route = route;
  }

  /** Opens a socket that offers `protocols`, and runs `handshake` on it, all under one time limit. */
  async dial<C>(protocols: string[], handshake: (socket: Socket) => C | Promise<C>): Promise<C> {
    const route = await this.#route();
    const failed = new AbortController();
    try {
      const opening = this.#open(route, protocols, failed.signal).then(handshake);
      const connection = await this.#waits.for(opening, this.#timeoutMs);
      if (connection === TIMED_OUT) {
        this.#timeoutMs = Math.min(this.#timeoutMs * 2, LONGEST_TIMEOUT_MS);
        throw new EndpointError("timed out connecting", { transient: true });
      }
      this.#timeoutMs = FIRST_TIMEOUT_MS;
      this.opened++;
      return connection;
    } catch (error) {
      failed.abort();
      throw connectionError(error);
    }
  }

  close(): void {
    this.#waits.close();
    for (const socket of this.#sockets) socket.destroy();
  }

  async #open({ tls, proxy }: Route, ALPNProtocols: string[], signal: AbortSignal): Promise<Socket> {
    const target = hostPortOf(this.#server);
    const secure = this.#server.protocol === "https:" ? withVerification({ ALPNProtocols, ...tls }) : undefined;
    if (!proxy) return await this.#connect(target, secure, signal);

    const toProxy = await this.#connectToProxy(proxy, tls, signal);
    const socket = await openTunnel(toProxy, proxy, target);
    if (!secure) return socket;
    return await this.#ready(connectTls({ ...tlsTarget(target), ...secure, socket }), "secureConnect", signal);
  }

  /** An `https:` proxy may have its certificate from the server's CA, or from one that the system trusts. */
  async #connectToProxy(proxy: URL, tls: ConnectionOptions = {}, signal: AbortSignal): Promise<Socket> {
    const target = hostPortOf(proxy);
    if (proxy.protocol !== "https:") return await this.#connect(target, undefined, signal);
    const { cert, key, rejectUnauthorized = true } = tls;
    const failures = [];
    for (const ca of new Set([tls.ca, undefined])) {
      try {
        return await this.#connect(target, withVerification({ ca, cert, key, rejectUnauthorized }), signal);
      } catch (error) {
        failures.push(error);
      }
    }
    throw new AggregateError(failures, `the proxy ${proxy.host}`);
  }

  async #connect(target: HostPort, tls: ConnectionOptions | undefined, signal: AbortSignal): Promise<Socket> {
    const lookup = await lookupAfter(target, this.#lastAddress);
    if (signal.aborted) throw cancelledError();
    const options = { ...target, lookup, autoSelectFamily: true, autoSelectFamilyAttemptTimeout: ADDRESS_TIMEOUT_MS };
    const socket = tls ? connectTls({ ...options, ...tlsTarget(target), ...tls }) : connectTcp(options);
    socket.once("connect", () => {
      this.#lastAddress = socket.remoteAddress;
      socket.setNoDelay(true);
    });
    return await this.#ready(socket, tls ? "secureConnect" : "connect", signal);
  }

  #ready(socket: Socket, event: "connect" | "secureConnect", signal: AbortSignal): Promise<Socket> {
    this.#sockets.add(socket);
    signal.addEventListener("abort", () => socket.destroy());
    return new Promise((resolve, reject) => {
      socket.once(event, () => resolve(socket)).on("error", reject).once("close", () => {
        this.#sockets.delete(socket);
        reject(new Error("the connection closed as it opened"));
      });
    });
  }
}

/** Whom the certificate must name. The standard forbids an address as the server name. */
function tlsTarget({ host, port }: HostPort): ConnectionOptions {
  return isIP(host) ? { host, port } : { host, port, servername: host };
}
