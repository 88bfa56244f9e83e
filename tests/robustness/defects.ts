// Defects that the checker must catch. Each wraps a real backend, so the library needs no switch for them.
import { type Backend, type BackendEndpoint, EndpointError, type Reply, type Selection } from "../../mod.ts";

function wrap(backend: Backend, override: (endpoint: BackendEndpoint) => Partial<BackendEndpoint>): Backend {
  const endpoints = backend.endpoints.map((endpoint): BackendEndpoint => ({
    name: endpoint.name,
    get: endpoint.get.bind(endpoint),
    range: endpoint.range.bind(endpoint),
    write: endpoint.write.bind(endpoint),
    watch: endpoint.watch.bind(endpoint),
    status: endpoint.status.bind(endpoint),
    deleteMany: endpoint.deleteMany?.bind(endpoint),
    ...override(endpoint),
  }));
  return { name: backend.name, endpoints, close: () => backend.close() };
}

/** Every answer to a get claims to be fresh enough, so the guard refuses none. */
export function withoutGuard(backend: Backend): Backend {
  const vouchFor = <R extends Reply>(reply: R, required: string) =>
    Number(reply.revision) < Number(required) ? { ...reply, revision: required } : reply;
  return wrap(backend, (endpoint) => ({
    get: async (request, attempt) => vouchFor(await endpoint.get(request, attempt), attempt.minRevision),
  }));
}

/** A failed write is sent again, whether or not it was applied. */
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
