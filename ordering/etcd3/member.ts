import { Buffer } from "node:buffer";
import { Etcd3, type IOptions, type IRangeRequest, type IRangeResponse } from "etcd3";
import type { Attempt } from "../attempt.ts";
import { EndpointError } from "../errors.ts";
import { checkHistory, classify, headerOf, PERMISSION_DENIED, says, STALE_TOKEN } from "../etcd.ts";
import type { Revision } from "../revision.ts";
import { closedError } from "../waits.ts";
import { type Duplex, type GrpcClient, type Metadata, type Method, poolOf, READY } from "./grpc.ts";
import { omitAddressAsServerName } from "./server_name.ts";

const SERVICES = ["KV", "Lease", "Watch", "Auth", "Maintenance"] as const;
const SHARED_REQUEST_TIMEOUT_MS = 5000;

const CHANNEL_OPTIONS = {
  "grpc.enable_retries": 0, // Only the guard may decide that a request is sent again.
  "grpc.enable_channelz": 0,
  "grpc.use_local_subchannel_pool": 1,
  "grpc.max_receive_message_length": 512 * 1024 * 1024,
  "grpc-node.flow_control_window": 16 * 1024 * 1024,
  "grpc.initial_reconnect_backoff_ms": 100,
  "grpc.max_reconnect_backoff_ms": 500,
  "grpc.keepalive_time_ms": 10_000, // etcd hangs up on clients that ping more often than every 5 s.
  "grpc.keepalive_timeout_ms": 5000,
};

/** Such as `"KV.range"`. */
export type MethodName = `${typeof SERVICES[number]}.${string}`;

export interface RequestOptions {
  /** A member without a leader then refuses at once, where it would otherwise hang or go silent. */
  readonly needsLeader?: boolean;
  /** Cancels the request when the caller stops waiting. */
  readonly attempt?: Pick<Attempt, "abandoned" | "onAbandon">;
  readonly grpc?: object;
}

/** For a request that several calls wait on, and so no one call's deadline can end. */
export function sharedRequest(): RequestOptions {
  return { needsLeader: true, grpc: { deadline: Date.now() + SHARED_REQUEST_TIMEOUT_MS } };
}

interface Driver {
  readonly channel: GrpcClient;
  readonly emptyMetadata: Metadata;
  readonly services: Record<string, Record<string, Method<unknown, unknown>>>;
}

/**
 * One connection to one etcd member. It borrows npm:etcd3's gRPC client and message types, and bypasses its call path,
 * which resends writes, drops error codes, and logs in again without limit.
 */
export class Member {
  readonly name: string;
  readonly client: Etcd3;
  /** The newest revision that a check of this connection saw. */
  checkedAt: Revision = "0";
  readonly #auth: IOptions["auth"];
  #driver: Driver | undefined;
  #loading: Promise<Driver> | undefined;
  #token: string | undefined;
  #login: Promise<void> | undefined;
  #checked: { clusterId?: string } | undefined;
  #checking: Promise<void> | undefined;
  #closed = false;

  constructor(host: string, { auth, credentials, grpcOptions }: Omit<IOptions, "hosts">) {
    this.name = host.replace(/^https?:\/\//, "");
    this.client = new Etcd3({ hosts: host, credentials, grpcOptions: { ...CHANNEL_OPTIONS, ...grpcOptions } });
    omitAddressAsServerName(this.client);
    this.#auth = auth;
  }

  /** Changes with each login. A stream keeps the token that it began with. */
  get token(): string | undefined {
    return this.#token;
  }

  /** Sends one request once; or twice, if the first is refused for an expired token. */
  async call<Request, Response>(
    method: MethodName | Method<Request, Response>,
    request: Request,
    options: RequestOptions = {},
  ): Promise<Response> {
    const driver = this.#driver ?? await this.#load();
    if (this.#auth && this.#token === undefined) await this.#logIn(driver);
    const token = this.#token;
    try {
      return await this.#send(driver, method, request, options, token);
    } catch (error) {
      if (!this.#auth || !says(error, STALE_TOKEN)) throw error;
      if (this.#token === token || this.#token === undefined) await this.#logIn(driver);
      return await this.#send(driver, method, request, options, this.#token);
    }
  }

  /** Opens a stream, on a connection that a call has just used. */
  stream<Request, Response>(name: MethodName): Duplex<Request, Response> {
    if (this.#closed) throw closedError();
    const driver = this.#driver!;
    const { path, requestSerialize, responseDeserialize } = methodOf<Request, Response>(driver, name);
    const metadata = metadataFor(driver, this.#token, true);
    return driver.channel.makeBidiStreamRequest(path, requestSerialize, responseDeserialize, metadata);
  }

  /**
   * Makes sure, without sending the write, that this is the cluster that the floor comes from. That costs one read for
   * each new connection. A write to a dead endpoint thus fails as not applied, and can go elsewhere.
   */
  checkBeforeWrite(key: string | Buffer, attempt: Attempt): Promise<void> | undefined {
    attempt.sent = false;
    if (this.#checked && this.#isConnected()) return void this.#identify(attempt);
    this.#checking ??= this.#check(key, attempt).finally(() => this.#checking = undefined);
    return this.#checking.then(() => this.#identify(attempt));
  }

  close(): void {
    this.#closed = true;
    this.client.close();
  }

  #identify(attempt: Attempt): void {
    if (this.#checked?.clusterId !== undefined) attempt.identify(this.#checked.clusterId);
  }

  async #check(key: string | Buffer, attempt: Attempt): Promise<void> {
    const options = sharedRequest();
    try {
      const request = { key: Buffer.from(key as string), count_only: true };
      const header = headerOf(await this.call<IRangeRequest, IRangeResponse>("KV.range", request, options));
      checkHistory(header, attempt);
      this.checkedAt = header.revision;
      this.#checked = { clusterId: header.cluster_id };
    } catch (error) {
      // A role may be allowed to write what it cannot read, and other writers are waiting on this check.
      if (!says(error, PERMISSION_DENIED)) throw error;
      this.#checked = {};
    }
  }

  /** A channel reconnects only when it is used, so every break is seen here first. */
  #isConnected(): boolean {
    const connected = !this.#closed && this.#driver?.channel.getChannel().getConnectivityState(false) === READY;
    if (!connected) this.#checked = undefined;
    return connected;
  }

  #send<Request, Response>(
    driver: Driver,
    method: MethodName | Method<Request, Response>,
    request: Request,
    { needsLeader = false, attempt, grpc = {} }: RequestOptions,
    token: string | undefined,
  ): Promise<Response> {
    if (this.#closed || attempt?.abandoned) {
      return Promise.reject(new EndpointError("the request was withdrawn", { notApplied: true }));
    }
    this.#isConnected();
    const { path, requestSerialize, responseDeserialize } = methodOf(driver, method);
    const metadata = metadataFor(driver, token, needsLeader);
    return new Promise((resolve, reject) => {
      const done = (error: Parameters<typeof classify>[0] | null, response: Response) => {
        if (attempt) attempt.onAbandon = undefined;
        if (error) reject(classify(error));
        else resolve(response);
      };
      const { channel } = driver;
      const call = channel.makeUnaryRequest(path, requestSerialize, responseDeserialize, request, metadata, grpc, done);
      if (attempt) attempt.onAbandon = () => call.cancel();
    });
  }

  #logIn(driver: Driver): Promise<void> {
    this.#token = undefined;
    const request = { name: this.#auth!.username, password: this.#auth!.password };
    const options = sharedRequest();
    return this.#login ??= this.#send<object, { token: string }>(driver, "Auth.authenticate", request, options, "")
      .then(({ token }) => void (this.#token = token), (error) => {
        if (says(error, "authentication is not enabled")) return void (this.#token = "");
        // Whatever became of the login, the request that needed it has not been applied.
        if (error instanceof EndpointError) throw new EndpointError(error.message, { ...error, notApplied: true });
        throw error;
      })
      .finally(() => this.#login = undefined);
  }

  /** Every service's calls go over the KV client's channel. The other clients only lend their message types. */
  #load(): Promise<Driver> {
    return this.#loading ??= (async () => {
      const pool = poolOf(this.client);
      const connections = await Promise.all(SERVICES.map((name) => pool.withConnection(name, (one) => one)));
      const services = Object.fromEntries(SERVICES.map((name, i) => [name, connections[i].client as never]));
      return this.#driver = { channel: connections[0].client, emptyMetadata: connections[0].metadata, services };
    })();
  }
}

function methodOf<Request, Response>(driver: Driver, method: MethodName | Method<Request, Response>) {
  if (typeof method !== "string") return method;
  const [service, name] = method.split(".");
  return driver.services[service][name] as Method<Request, Response>;
}

function metadataFor({ emptyMetadata }: Driver, token: string | undefined, needsLeader: boolean): Metadata {
  const metadata = emptyMetadata.clone();
  if (token) metadata.set("token", token);
  if (needsLeader) metadata.set("hasleader", "true");
  return metadata;
}
