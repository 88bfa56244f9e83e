// What a service does with a store. It runs under Deno and Node, on whichever copy of the package it is handed.
import assert from "node:assert/strict";

export async function mainJob({ openStore, ConflictError, NotFoundError }, url) {
  const group = `/planes/radius/local/resourceGroups/g${crypto.randomUUID()}`;
  const id = `${group}/providers/Applications.Core/applications/web`;
  const store = await openStore(url, { consistency: "serializable", timeoutMs: 30_000 });
  try {
    const saved = await store.create(id, { replicas: 1 });
    await store.save(id, { replicas: 2 }, { etag: saved.etag });
    await assert.rejects(store.save(id, { replicas: 9 }, { etag: saved.etag }), ConflictError);
    await store.update(id, ({ replicas }) => ({ replicas: replicas + 1 }));
    const { items } = await store.query({ rootScope: group });
    assert.deepEqual(items.map(({ data }) => data), [{ replicas: 3 }]);
    await store.delete(id);
    await assert.rejects(store.get(id), NotFoundError);

    const seen = [];
    for await (const event of store.watch({ rootScope: group }, { after: saved.revision })) {
      if (event.type !== "bookmark") seen.push(event.type);
      if (event.type === "deleted") break;
    }
    assert.deepEqual(seen, ["modified", "modified", "deleted"]);
  } finally {
    await store.close();
  }
  console.log("done");
}
