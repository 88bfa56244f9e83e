import type { Backend, BackendEndpoint } from "../../mod.ts";

/** A client of a backend that calls `rival` just before each request to delete the listed keys of a subtree. */
export function racing(backend: Backend, rival: (round: number) => unknown, changes: Partial<BackendEndpoint> = {}) {
  const [inner] = backend.endpoints;
  let rounds = 0;
  const endpoint: BackendEndpoint = {
    name: inner.name,
    get: inner.get.bind(inner),
    range: inner.range.bind(inner),
    write: inner.write.bind(inner),
    watch: inner.watch.bind(inner),
    status: inner.status.bind(inner),
    deleteMany: inner.deleteMany?.bind(inner),
    async deleteSelected(request, attempt) {
      if (request.selections.every(({ exact }) => exact)) await rival(++rounds);
      return await inner.deleteSelected!(request, attempt);
    },
    commit: async (request, attempt) => (await rival(++rounds), inner.commit!(request, attempt)),
    ...changes,
  };
  return { name: backend.name, endpoints: [endpoint], close: () => backend.close() };
}
