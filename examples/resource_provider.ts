// deno run -A examples/resource_provider.ts [STORE_URL] [PORT]
//
// An HTTP resource provider for Applications.Core/applications. Run several on one store: a client that sends back the
// last Ratchet-Revision it was given reads its own writes, whichever replica and whichever member answers.
import { type ErrorCode, InvalidError, type JsonObject, openStore, type Store, StoreError } from "@ratchet/store";

const TYPE = "Applications.Core/applications";
const ROUTE = /^(\/.+)\/providers\/Applications\.Core\/applications(\/[^/]+)?$/i;
const REVISION_HEADER = "Ratchet-Revision";
const PAGE_SIZE = 100;

const STATUS_OF: Partial<Record<ErrorCode, number>> = {
  invalid: 400,
  not_found: 404,
  compacted: 410,
  already_exists: 412,
  conflict: 412,
  too_large: 413,
  unavailable: 503,
  no_greater_revision: 503,
  outcome_unknown: 504,
};

export function resourceProvider(store: Store): (request: Request) => Promise<Response> {
  return async (request) => {
    const response = await route(store, request).catch((error) => {
      if (!(error instanceof StoreError)) throw error;
      const status = STATUS_OF[error.code] ?? 500;
      // A server-side failure's message names endpoints, which are no business of the client's.
      return Response.json({ error: { code: error.code, message: status < 500 ? error.message : undefined } }, {
        status,
      });
    });
    response.headers.set(REVISION_HEADER, store.revision);
    return response;
  };
}

async function route(store: Store, request: Request): Promise<Response> {
  const { method, headers } = request;
  const url = new URL(request.url);
  const id = decodePath(url.pathname);
  const [, rootScope, name] = ROUTE.exec(id) ?? [];
  if (!rootScope) return new Response(null, { status: 404 });

  const read = { minRevision: headers.get(REVISION_HEADER) ?? undefined };
  const etag = headers.get("If-Match")?.replace(/^"(.*)"$/, "$1");

  if (method === "GET" && !name) {
    const limit = Math.min(Number(url.searchParams.get("top") ?? PAGE_SIZE), PAGE_SIZE);
    const token = url.searchParams.get("skipToken") ?? undefined;
    const page = await store.query({ rootScope, resourceType: TYPE }, { ...read, limit, continue: token });
    if (page.continue) url.searchParams.set("skipToken", page.continue);
    return Response.json({
      value: page.items.map(({ id, data }) => ({ ...data, id })),
      nextLink: page.continue && url,
    });
  }
  if (method === "GET") return represent(await store.get(id, read));
  if (method === "PUT" && name) {
    const data: JsonObject = await request.json().catch(() => Promise.reject(new InvalidError("The body is not JSON")));
    const mustBeNew = headers.get("If-None-Match") === "*";
    return represent(await (mustBeNew ? store.create(id, data) : store.save(id, data, { etag })));
  }
  if (method === "DELETE" && name) {
    await store.delete(id, { etag });
    return new Response(null, { status: 204 });
  }
  return new Response(null, { status: 405 });
}

function represent({ id, data, etag }: { id: string; data: JsonObject; etag: string }): Response {
  return Response.json({ ...data, id }, { headers: { ETag: `"${etag}"` } });
}

function decodePath(path: string): string {
  try {
    return decodeURI(path);
  } catch {
    throw new InvalidError("The path has a bad %-escape");
  }
}

if (import.meta.main) {
  const [url = "memory:", port = "8080"] = Deno.args;
  await using store = await openStore(url, { consistency: "serializable" });
  await Deno.serve({ hostname: "127.0.0.1", port: Number(port) }, resourceProvider(store)).finished;
}
