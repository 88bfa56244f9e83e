import type { Etcd3, IOptions } from "etcd3";
import { InvalidError } from "../errors.ts";
import { checkGuardOptions, type GuardOptions } from "../options.ts";
import { messageOf } from "../quote.ts";
import type { Revision } from "../revision.ts";
import { resolveOptions } from "./call_options.ts";
import { channelOptions, Dialer } from "./dialer.ts";
import { driver } from "./driver.ts";
import { Endpoint } from "./endpoint.ts";
import { type Pool, poolOf } from "./grpc.ts";
import { GuardedCalls } from "./guarded_calls.ts";
import { isCampaignWrite, writeLeasedKey } from "./leased_keys.ts";
import { Login } from "./login.ts";
import { extendNamespace, type OrderedNamespace, type OrderedTransaction } from "./namespace.ts";
import { replaceCredentials } from "./tls.ts";

/** @internal The driver documents it, so `deno doc` should stop here. */
type Etcd3Client = Etcd3;
/** @internal Likewise. */
type Etcd3Options = IOptions;

/** npm:etcd3's options, and the guard's. Each request says for itself whether it is serializable. */
export interface OrderedEtcd3Options extends Etcd3Options, Omit<GuardOptions, "consistency"> {}

/** An `Etcd3` whose reads never go back in time. */
export interface OrderedEtcd3 extends Etcd3Client {
  /** The floor: the highest revision seen. */
  readonly revision: Revision;
  /** Raises the floor, to another process's revision for one. */
  observe(revision: Revision): void;
  /** Forgets the floor, to accept a cluster that was restored from a snapshot. */
  resetFloor(): void;
  /** Starts a transaction, as `Txn` does in etcd's Go client. Without a comparison, its `then` operations always run. */
  txn(): OrderedTransaction;
  /** A view of the keys under `prefix`. */
  namespace(prefix: Parameters<Etcd3Client["namespace"]>[0]): OrderedNamespace;
}

const KV_METHODS = ["range", "put", "deleteRange", "txn"];
const BUNDLE_ADVICE = "It reads files from its own folder, so it must be installed beside a bundle, and left out " +
  "of it, as esbuild does with --external:etcd3";

/**
 * Makes an `Etcd3` on which existing code runs unchanged, while its key-value calls (`get`, `getAll`, `put`, `delete`,
 * `if`, `stm`, in namespaces too) gain the floor, the policies, a deadline and a sticky endpoint. A write is no longer
 * resent when its reply is lost: that is an `OutcomeUnknownError`. Leases, locks, elections and watches follow the
 * same endpoint, and watch events raise the floor. Administration stays npm:etcd3's own.
 *
 * @example
 * ```ts no-run
 * import { orderedEtcd3 } from "@ratchet/store/ordering/etcd3";
 *
 * const etcd = orderedEtcd3({ hosts: ["127.0.0.1:2379", "127.0.0.1:22379"], onViolation: "switch-endpoint" });
 * await etcd.put("mode").value("active");
 * console.log(await etcd.get("mode").serializable(true).string()); // active, whichever member answers
 * etcd.close();
 * ```
 */
export function orderedEtcd3(options: OrderedEtcd3Options = { hosts: "127.0.0.1:2379" }): OrderedEtcd3 {
  const hosts = [options.hosts ?? "127.0.0.1:2379"].flat();
  if (hosts.length === 0) throw new InvalidError("Give at least one endpoint");
  const guardOptions = checkGuardOptions(options);
  const { Etcd3 } = loadDriver();
  const client = new Etcd3({ ...options, auth: undefined, grpcOptions: channelOptions(options) });
  const pool = poolOf(client);
  replaceCredentials(pool, options);

  const login = new Login(pool.authenticator, options);
  const { defaultCallOptions } = options, { attemptTimeoutMs } = guardOptions;
  const context = { dialer: new Dialer(pool, options), login, defaultCallOptions, attemptTimeoutMs };
  const calls = new GuardedCalls(hosts.map((host) => new Endpoint(host, context)), guardOptions);
  reroute(pool, calls, login, options);

  const { guard } = calls, close = client.close.bind(client);
  extendNamespace(client, () => guard.revision);
  const additions = {
    observe: (revision: Revision) => guard.observe(revision),
    resetFloor: () => guard.resetFloor(),
    close() {
      close();
      calls.close();
    },
  };
  return Object.defineProperty(Object.assign(client, additions), "revision", { get: () => guard.revision }) as never;
}

function loadDriver(): ReturnType<typeof driver> {
  try {
    return driver();
  } catch (cause) {
    throw new InvalidError(`npm:etcd3 did not load: ${messageOf(cause)}. ${BUNDLE_ADVICE}`, { cause });
  }
}

/** Takes over all of the pool's calls but those of administration. A mocked pool keeps them. */
function reroute(pool: Pool, calls: GuardedCalls, login: Login, { defaultCallOptions }: IOptions): void {
  const exec = pool.exec.bind(pool);
  pool.exec = async (service, method, request, given) => {
    const isGuarded = service === "Lease" || (service === "KV" && KV_METHODS.includes(method));
    if (pool.mockImpl) return await exec(service, method, request, given);
    if (!isGuarded) return await login.renewing(() => exec(service, method, request, given));
    const grpc = resolveOptions(defaultCallOptions, `${service}.${method}`, request, given);
    return await calls.run(service, grpc, () => {
      if (service === "Lease") return calls.lease(method, request, grpc);
      if (!isCampaignWrite(request)) return calls.kv(method, request, grpc);
      return writeLeasedKey(request, (next, sent) => calls.kv(next, sent, grpc));
    });
  };

  const withConnection = pool.withConnection.bind(pool);
  pool.withConnection = (service, use, ...rest) =>
    (service === "Watch" || service === "Lease") && !pool.mockImpl
      ? calls.run(service, {}, () => calls.stream(service, use))
      : withConnection(service, use, ...rest);

  // The streams above name no resource: their connection deals with their failures itself.
  const markFailed = pool.markFailed.bind(pool);
  pool.markFailed = (resource, error) => void (resource && markFailed(resource, error));

  // npm:etcd3's own login would open a connection that nothing protects or closes.
  pool.authenticator.getMetadata = () => login.current ?? calls.run("Auth", {}, () => calls.logIn());
}
