import { castGrpcError, Etcd3, type IOptions, type IWatchResponse } from "etcd3";
import type { Attempt } from "../attempt.ts";
import { FUTURE_REVISION, type Header, headerOf, isGrpcError, says } from "../etcd.ts";
import { OrderingGuard } from "../guard.ts";
import type { GuardOptions } from "../options.ts";
import { addToRevision, isOlder, type Revision } from "../revision.ts";
import { type Duplex, poolOf } from "./grpc.ts";
import { asRead, firstKeyOf, type KvRequest, linearize } from "./kv_requests.ts";
import { Member } from "./member.ts";
import { omitAddressAsServerName } from "./server_name.ts";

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
}

const GUARDED_METHODS = ["range", "put", "deleteRange", "txn"];

type Response = { header?: Header };

/**
 * Makes an `Etcd3` on which existing code runs unchanged, while its key-value calls (`get`, `getAll`, `put`, `delete`,
 * `if`, `stm`, in namespaces too) gain the floor, the policies, a deadline and a sticky endpoint. A write is no longer
 * resent when its reply is lost: that is an `OutcomeUnknownError`. Leases, watches and administration stay npm:etcd3's
 * own, though watch events do raise the floor.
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
  const members = [options.hosts ?? "127.0.0.1:2379"].flat().map((host) => new Member(host, options));
  const guard = new OrderingGuard(members, options);
  const client = new Etcd3(options);
  omitAddressAsServerName(client);

  // Every namespace, builder and lock sends its calls through this one pool.
  const pool = poolOf(client);
  const exec = pool.exec.bind(pool), withConnection = pool.withConnection.bind(pool), close = client.close.bind(client);
  let closed = false;
  pool.exec = (service, method, payload, given) => {
    if (service !== "KV" || !GUARDED_METHODS.includes(method) || pool.mockImpl || closed) {
      return exec(service, method, payload, given);
    }
    const { defaultCallOptions: defaults } = options;
    const context = { service, method, params: payload, isStream: false } as never;
    const grpc = { ...(typeof defaults === "function" ? defaults(context) : defaults), ...given };
    return send(guard, method, payload, grpc).catch((error) => {
      throw isGrpcError(error) ? castGrpcError(error) : error;
    });
  };
  pool.withConnection = async (service, ...rest) => {
    const result = await withConnection(service, ...rest);
    if (service === "Watch" && !pool.mockImpl) raiseFloorWith(result as Duplex<never, IWatchResponse>, guard);
    return result;
  };

  const additions = {
    observe: (revision: Revision) => guard.observe(revision),
    resetFloor: () => guard.resetFloor(),
    close() {
      closed = true;
      close();
      guard.close().then(() => members.forEach((member) => member.close()));
    },
  };
  return Object.defineProperty(Object.assign(client, additions), "revision", { get: () => guard.revision }) as never;
}

async function send(
  guard: OrderingGuard<Member>,
  operation: string,
  request: KvRequest,
  { deadline: due, ...grpc }: { deadline?: Date | number },
): Promise<Response | undefined> {
  const deadline = Number.isFinite(Number(due)) ? performance.now() + (Number(due) - Date.now()) : undefined;
  const call = async (member: Member, attempt: Attempt, sent: KvRequest) => {
    const needsLeader = attempt.consistency === "linearizable";
    return await member.call<KvRequest, Response>(`KV.${operation}`, sent, { needsLeader, attempt, grpc });
  };

  const read = asRead(operation, request);
  if (!read) {
    const { response } = await guard.write(async (member, attempt) => {
      await member.checkBeforeWrite(firstKeyOf(request), attempt);
      attempt.sent = !attempt.abandoned;
      const response = await call(member, attempt, request);
      return { revision: headerOf(response).revision, response };
    }, { operation, deadline });
    return response;
  }

  const { consistency, revision, isHistorical } = read;
  const { response } = await guard.read(async (member, attempt) => {
    try {
      const response = attempt.consistency === consistency
        ? await call(member, attempt, request)
        : await linearize(operation, request, (changed) => call(member, attempt, changed));
      const header = headerOf(response);
      attempt.identify(header.cluster_id);
      return { revision: header.revision, response };
    } catch (error) {
      // A revision that has been seen is not in the future: the member is behind.
      if (!says(error, FUTURE_REVISION) || !revision || isOlder(guard.revision, revision)) throw error;
      return { revision: addToRevision(revision, -1), response: undefined };
    }
  }, { operation, deadline, consistency, at: isHistorical ? revision : undefined });
  return response;
}

function raiseFloorWith(stream: Duplex<never, IWatchResponse>, guard: OrderingGuard<Member>): void {
  stream.on("data", ({ events }) => {
    if (events.length > 0) guard.observe(events[events.length - 1].kv.mod_revision);
  });
}
