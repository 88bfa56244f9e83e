/**
 * How requests reach an etcd member. A {@linkcode Member} dials, logs in, and keeps one `Channel` at a time. The
 * `Coalescer` lets the calls that wait at one moment share a request.
 *
 * @module
 */
import type { Attempt } from "../../../../ordering/attempt.ts";
import { type Header, OUTDATED_TOKEN, says, STALE_TOKEN } from "../../../../ordering/etcd.ts";
import { isOlder } from "../../../../ordering/revision.ts";
import { EndpointError } from "../../../errors.ts";
import { Dialer } from "../../../transport/dialer.ts";
import { Http2Connection } from "../../../transport/http2_connection.ts";
import { withSchemeHint } from "../errors.ts";
import type { Method } from "../wire/methods.ts";
import { Channel, type RequestOptions } from "./channel.ts";
import { Login } from "./login.ts";
import { RequestLimits } from "./request_limits.ts";
import { type ConnectionSettings, routeTo } from "./settings.ts";

/** A member whose answers have been stale for this long is not just a step behind, and another is dialled. */
const STALE_MS = 100;

/** One address of an etcd cluster. Behind a balancer or a name, each new connection may lead to another member. */
export class Member {
  readonly name: string;
  readonly limits = new RequestLimits();
  /** Hears the id of the cluster whenever a store accepts it. */
  onIdentified: ((clusterId: string) => void) | undefined;
  readonly #server: URL;
  readonly #settings: ConnectionSettings;
  readonly #dialer: Dialer;
  readonly #login: Login | undefined;
  #channel: Channel | undefined;
  #dialling: Promise<Channel> | undefined;
  #staleSince: number | undefined;
  #closedWith: Error | undefined;

  constructor(address: string, settings: ConnectionSettings) {
    const server = this.#server = new URL(`${settings.tls ? "https" : "http"}://${address}`);
    this.name = address;
    this.#settings = settings;
    this.#dialer = new Dialer(server, () => routeTo(server, settings));
    this.#login = settings.login && new Login(settings.login.username, settings.login.password);
  }

  /** Changes with each login. A stream keeps the token that it began with. */
  get token(): string | undefined {
    return this.#login?.token;
  }

  get hasPassword(): boolean {
    return this.#login !== undefined;
  }

  /** Whether etcd can tell who this client is, and so may limit it to a role. */
  get hasIdentity(): boolean {
    return this.hasPassword || this.#settings.tls !== undefined;
  }

  /** The channel, if one is connected and logged in. */
  get channel(): Channel | undefined {
    return this.#channel?.isUsable && (!this.#login || this.token !== undefined) ? this.#channel : undefined;
  }

  /** Connects and logs in, where that is still to do. */
  async connect(): Promise<Channel> {
    const channel = this.#channel?.isUsable
      ? this.#channel
      : await (this.#dialling ??= this.#dial().finally(() => this.#dialling = undefined));
    if (this.token === undefined) await this.#login?.renew(channel);
    return channel;
  }

  /** Sends a request that may be repeated. It goes a second time, after a login, if its token is refused. */
  call<Request, Response>(
    method: Method<Request, Response>,
    request: Request,
    options: RequestOptions,
    channel: Channel | undefined = this.channel,
  ): Promise<Response> {
    if (!channel) return this.connect().then((channel) => this.call(method, request, options, channel));
    const login = this.#login;
    const answer = this.callOnce(method, request, options, channel);
    return !login ? answer : answer.catch(async (error) => {
      if (!says(error, STALE_TOKEN)) throw error;
      const token = login.token ?? await login.renew(channel);
      return await this.callOnce(method, request, options, channel, token).catch(rethrowAfterLogin);
    });
  }

  /** Sends a request once. If its token is refused, the next call logs in. */
  callOnce<Request, Response>(
    method: Method<Request, Response>,
    request: Request,
    options: RequestOptions,
    channel: Channel,
    token: string | undefined = this.token,
  ): Promise<Response> {
    const login = this.#login;
    const answer = channel.unary(method, request, token, options);
    return !login ? answer : answer.catch((error) => {
      if (says(error, STALE_TOKEN)) login.discard(token);
      throw error;
    });
  }

  /** Tells an attempt which cluster the channel leads to, and leaves the channel if that is the wrong one. */
  identify(clusterId: string, attempt: Attempt): void {
    try {
      attempt.identify(clusterId);
    } catch (error) {
      this.#channel?.retire(error as Error);
      throw error;
    }
    this.onIdentified?.(clusterId);
  }

  /** Takes note of the header of a read's reply, and leaves a channel whose member stays behind the floor. */
  noteRead({ cluster_id, revision }: Header, attempt: Attempt): void {
    this.identify(cluster_id, attempt);
    if (!isOlder(revision, attempt.minRevision)) return void (this.#staleSince = undefined);
    const now = performance.now();
    if (now - (this.#staleSince ??= now) > STALE_MS) {
      this.#channel?.retire(new EndpointError("stayed behind the floor"));
    }
  }

  /** Fails every call and watch that is under way with `reason`. */
  close(reason: Error): void {
    this.#closedWith = reason;
    this.#channel?.connection.destroy(reason);
    this.#dialer.close();
  }

  async #dial(): Promise<Channel> {
    if (this.#closedWith) throw new EndpointError(this.#closedWith.message);
    const { grpc } = this.#settings, { origin } = this.#server;
    const connection = await this.#dialer.dial(["h2"], (socket) => Http2Connection.open(socket, origin, grpc.http2))
      .catch((error) => Promise.reject(withSchemeHint(error, this.#server)));
    // The token may be the cause: a restored member waits to reach the point in the log at which it was issued.
    if (this.#login && this.#channel?.hasStalled) this.#login.token = undefined;
    this.#staleSince = undefined;
    this.limits.forget();
    this.#channel = new Channel(connection, grpc);
    return this.#channel;
  }
}

/** A token that has just been issued is outdated by the next change to any user or role. That is no denial. */
function rethrowAfterLogin(cause: unknown): never {
  if (!says(cause, OUTDATED_TOKEN)) throw cause;
  throw new EndpointError("refused a token that it had just issued, as it does while users or roles change", {
    cause,
    transient: true,
  });
}
