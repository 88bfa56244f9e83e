import type { IOptions } from "etcd3";
import { says, STALE_TOKEN } from "../etcd.ts";
import { deadlineOf, resolveOptions } from "./call_options.ts";
import type { Connection } from "./connection.ts";
import { driver } from "./driver.ts";
import type { Authenticator, Metadata } from "./grpc.ts";

const AUTHENTICATE = "Auth.authenticate";
const LOGIN_TIMEOUT_MS = 5000;

/** The client's one token. It is kept where npm:etcd3 keeps its own, so administration calls share and renew it too. */
export class Login {
  readonly #authenticator: Authenticator;
  readonly #options: IOptions;
  readonly #empty: Promise<Metadata>;
  readonly #pending = new Map<Connection, Promise<Metadata>>();

  /** `authenticator` must have been given no password, so that it never logs in by itself. */
  constructor(authenticator: Authenticator, options: IOptions) {
    this.#authenticator = authenticator;
    this.#options = options;
    this.#empty = authenticator.getMetadata();
  }

  /** The metadata for a call, unless a login must come first. */
  get current(): Promise<Metadata> | null {
    return this.#options.auth ? this.#authenticator.awaitingMetadata : this.#empty;
  }

  /** The metadata for a call, after a login over `connection` if need be. */
  metadata(connection: Connection): Promise<Metadata> {
    const known = this.current ?? this.#pending.get(connection);
    if (known) return known;
    const login: Promise<Metadata> = this.#logIn(connection)
      .then((metadata) => (this.#authenticator.awaitingMetadata = login, metadata))
      .finally(() => this.#pending.delete(connection));
    this.#pending.set(connection, login);
    return login;
  }

  /** Forgets a token that was refused, unless it has been replaced already. Returns whether a login can help. */
  forget(refused: Promise<Metadata>): boolean {
    if (this.current === refused) this.#authenticator.awaitingMetadata = null;
    return Boolean(this.#options.auth);
  }

  /** Runs a call that npm:etcd3 sends itself, and once more if its token is refused. npm:etcd3 misses most such cases. */
  async renewing<R>(call: () => Promise<R>): Promise<R> {
    const metadata = this.current;
    try {
      return await call();
    } catch (error) {
      if (!metadata || !STALE_TOKEN.test(String(error)) || !this.forget(metadata)) throw error;
      return await call();
    }
  }

  async #logIn(connection: Connection): Promise<Metadata> {
    const { auth, defaultCallOptions } = this.#options;
    const request = { name: auth!.username, password: auth!.password };
    const own = resolveOptions(auth!.callOptions, AUTHENTICATE, request);
    const grpc = { ...resolveOptions(defaultCallOptions, AUTHENTICATE, request, own) };
    grpc.deadline ??= Date.now() + LOGIN_TIMEOUT_MS;
    if (deadlineOf(grpc)! <= performance.now()) {
      throw new (driver().GRPCDeadlineExceededError)("The login's deadline has passed");
    }

    const metadata = (await this.#empty).clone();
    try {
      const reply = await connection.send<{ token: string }>(AUTHENTICATE, request, metadata, {
        needsLeader: true,
        grpc,
      });
      metadata.set("token", reply.token);
    } catch (error) {
      if (!says(error, "authentication is not enabled")) throw error;
    }
    return metadata;
  }
}
