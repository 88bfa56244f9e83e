import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { type BackendEndpoint, MemoryBackend, openStore } from "../../../mod.ts";

const MIB = 1024 * 1024;
const GROUP = "/planes/radius/local/resourceGroups/shop";

describe("an embedded backend's page", () => {
  for (const resourceType of [undefined, "Test.Suite/things"]) {
    it(`stays bounded when large values follow small ones (type: ${resourceType})`, async () => {
      const backend = new MemoryBackend();
      const [endpoint] = backend.endpoints;
      const original = endpoint.range.bind(endpoint);
      let largest = 0;
      const range: BackendEndpoint["range"] = async (request, attempt) => {
        const reply = await original(request, attempt);
        largest = Math.max(largest, reply.records.reduce((bytes, { value }) => bytes + value.length, 0));
        return reply;
      };
      Object.assign(endpoint, { range });

      await using store = await openStore(backend);
      const padding = "x".repeat(MIB / 16);
      const ids = Array.from({ length: 700 }, (_, i) => `${GROUP}/providers/Test.Suite/things/${1000 + i}`);
      await Promise.all(ids.map((id, i) => store.save(id, i < 128 ? {} : { padding })));
      const seen = [];
      for await (const { id } of store.scan({ rootScope: "/planes", scopeRecursive: true, resourceType })) {
        seen.push(id);
      }
      assertEquals(seen, ids);
      assert(largest < 25 * MIB, `a page of ${largest} bytes`);
    });
  }
});
