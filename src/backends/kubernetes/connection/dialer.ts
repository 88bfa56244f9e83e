import { connect as connectTcp, isIP, type Socket } from "node:net";
import { connect as connectTls, type ConnectionOptions } from "node:tls";
import { TIMED_OUT, Waits } from "../../../../ordering/waits.ts";
import { DeniedError, EndpointError } from "../../../errors.ts";
import type { Credentials, Identity } from "./credentials.ts";
import { broken } from "./wire.ts";

const CONNECT_TIMEOUT_MS = 5000;
/** The SOCKS agent reports to the request that it connects for, and here there is none yet. */
const NO_REQUEST = { emit() {}, destroy() {} };

/** The driver's agents: the one for SOCKS has `connect`, and those for HTTP proxies have the other. */
interface ProxyAgent {
  connect?(request: object, options: object): Promise<Socket>;
  createConnection(options: object, done: (error: Error | null, socket: Socket) => void): void;
}

/** Opens sockets to one server, and ends them all on `close`. */
export class Dialer {
  /** How many sockets have been opened. The server may have restarted whenever this changes. */
  opened = 0;
  readonly #server: URL;
  readonly #credentials: Credentials;
  readonly #sockets = new Set<Socket>();
  readonly #waits = new Waits();

  constructor(server: URL, credentials: Credentials) {
    this.#server = server;
    this.#credentials = credentials;
  }

  async dial(protocols: string[]): Promise<Socket> {
    const opening = this.#open(await this.#credentials.current(), protocols);
    try {
      const socket = await this.#waits.for(opening.then((one) => this.#ready(one)), CONNECT_TIMEOUT_MS);
      if (socket === TIMED_OUT) throw new EndpointError("timed out connecting", { notApplied: true, transient: true });
      this.opened++;
      return socket;
    } catch (error) {
      opening.then((socket) => socket.destroy(), () => {});
      throw error instanceof DeniedError ? error : broken(error, true);
    }
  }

  close(): void {
    this.#waits.close();
    for (const socket of this.#sockets) socket.destroy();
  }

  async #open({ tls, proxy }: Identity, ALPNProtocols: string[]): Promise<Socket> {
    const secure = this.#server.protocol === "https:";
    const host = this.#server.hostname.replace(/^\[|\]$/g, "");
    const port = Number(this.#server.port || (secure ? 443 : 80));
    const options: ConnectionOptions = { host, port, ALPNProtocols, ...(!isIP(host) && { servername: host }), ...tls };
    if (!proxy) return secure ? connectTls(options) : connectTcp(port, host);

    const agent = proxy as unknown as ProxyAgent;
    if (agent.connect) return await agent.connect(NO_REQUEST, { ...options, secureEndpoint: secure });
    return await new Promise((resolve, reject) => {
      agent.createConnection(options, (error, socket) => error ? reject(error) : resolve(socket));
    });
  }

  #ready(socket: Socket): Promise<Socket> {
    this.#sockets.add(socket);
    socket.setNoDelay(true);
    return new Promise((resolve, reject) => {
      socket.on("error", reject).once("close", () => {
        this.#sockets.delete(socket);
        reject(new Error("the connection closed as it opened"));
      });
      if (this.#server.protocol === "https:") socket.once("secureConnect", () => resolve(socket));
      else if (socket.connecting) socket.once("connect", () => resolve(socket));
      else resolve(socket);
    });
  }
}
