// Defects that the checker must catch. Each wraps a real backend, so the library needs no switch for them.
import { type Backend, type BackendEndpoint, EndpointError, type Reply, type Selection } from "../../mod.ts";
import type { Attempt, Receipt } from "../../ordering/attempt.ts";
import type { TransactionRequest } from "../../src/backend.ts";

function wrap(backend: Backend, override: (endpoint: BackendEndpoint) => Partial<BackendEndpoint>): Backend {
  const endpoints = backend.endpoints.map((endpoint): BackendEndpoint => ({
    name: endpoint.name,
    get: endpoint.get.bind(endpoint),
    range: endpoint.range.bind(endpoint),
    write: endpoint.write.bind(endpoint),
    watch: endpoint.watch.bind(endpoint),
    status: endpoint.status.bind(endpoint),
    deleteMany: endpoint.deleteMany?.bind(endpoint),
    deleteSelected: endpoint.deleteSelected?.bind(endpoint),
    commit: endpoint.commit?.bind(endpoint),
    fenced: endpoint.fenced?.bind(endpoint),
    ...override(endpoint),
  }));
  return { name: backend.name, hedges: backend.hedges, endpoints, close: () => backend.close() };
}

/** Every answer to a get claims to be fresh enough, so the guard refuses none. */
export function withoutGuard(backend: Backend): Backend {
  const vouchFor = <R extends Reply>(reply: R, required: string) =>
    Number(reply.revision) < Number(required) ? { ...reply, revision: required } : reply;
  return wrap(backend, (endpoint) => ({
    get: async (request, attempt) => vouchFor(await endpoint.get(request, attempt), attempt.minRevision),
  }));
}

/** A failed write is sent again without a look at its receipt. */
export function withBlindRetries(backend: Backend): Backend {
  return wrap(backend, (endpoint) => ({
    write: (write, attempt) =>
      endpoint.write(write, attempt).catch((cause) => {
        throw cause instanceof EndpointError ? new EndpointError(cause.message, { cause, notApplied: true }) : cause;
      }),
  }));
}

/** A broken watch resumes from the revision in the server's header, and not from its last event. */
export function withHeaderResume(backend: Backend): Backend {
  const opened = new WeakSet<Selection>();
  return wrap(backend, (endpoint) => ({
    async watch(request, attempt) {
      const isResumed = opened.has(request.selection) && !request.keepUp;
      const after = isResumed ? (await endpoint.status(attempt)).revision : request.after;
      const stream = await endpoint.watch({ ...request, after }, attempt);
      opened.add(request.selection);
      return stream;
    },
  }));
}

/** Swaps the receipt that each write is given as it is submitted. */
function withReceipts(backend: Backend, swap: (receipt: Receipt) => Receipt): Backend {
  return wrap(backend, (endpoint) => ({
    write(write, attempt: Attempt) {
      const reply = endpoint.write(write, attempt);
      attempt.receipt &&= swap(attempt.receipt);
      return reply;
    },
  }));
}

/** A settlement says "not applied" even of a write that was. */
export function withFalseSettlements(backend: Backend): Backend {
  return withReceipts(backend, (receipt) => ({
    isConclusive: true,
    settle: async (endpoint, attempt) => ({ revision: (await receipt.settle(endpoint, attempt)).revision }),
  }));
}

/** Nobody asks what became of a write whose reply is lost. */
export function withoutSettlements(backend: Backend): Backend {
  return withReceipts(backend, () => ({ settle: () => Promise.reject(new Error("Nobody asks")) }));
}

function withConditions(backend: Backend, keeps: (condition: TransactionRequest["conditions"][number]) => boolean) {
  return wrap(backend, (endpoint) => ({
    commit({ conditions, writes }, attempt) {
      // An append commits too, and is left alone.
      const isAppend = writes.some(({ key }) => key.startsWith("ratchet|"));
      return endpoint.commit!({ conditions: isAppend ? conditions : conditions.filter(keeps), writes }, attempt);
    },
  }));
}

/** A commit misses an entry that has come into a range that it read. */
export function withoutRangeConditions(backend: Backend): Backend {
  return withConditions(backend, (condition) => "key" in condition);
}

/** A commit misses the deletion of an entry that it listed or counted. */
export function withoutExistenceConditions(backend: Backend): Backend {
  return withConditions(backend, (one) => !("key" in one) || Object.keys(one.expect).length > 0);
}

/** Only the client looks at whether it still has its lock. */
export function withoutFence(backend: Backend): Backend {
  return wrap(backend, (endpoint) => ({ fenced: () => endpoint.fenced!([]) }));
}
