import { assertEquals } from "@std/assert";
import { it } from "@std/testing/bdd";
import { type Backend, type BackendEndpoint, openStore } from "../../mod.ts";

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

/** Declares the tests for a backend that has a resource's subtree listed before it deletes it. */
export function itWinsCascadeRaces(open: () => Backend) {
  const GROUP = "/planes/radius/races/resourceGroups/shop", CART = `${GROUP}/providers/Shop/carts/ada`;
  const item = (n: number | string) => `${CART}/items/${n}`, lock = (n: number) => `${CART}/providers/Auth/locks/${n}`;

  /** Cascades from the cart, while another client writes between each listing and its deletion. */
  async function race(ids: string[], write: (round: number) => string) {
    await using other = await openStore(open());
    await using store = await openStore(racing(open(), (round) => other.save(write(round), {})));
    await other.deleteAll({ under: GROUP });
    for (const id of [CART, ...ids]) await other.save(id, {});
    const { count, revision } = await store.delete(CART, { cascade: true });
    const left = (await store.query({ under: GROUP })).items.map(({ id }) => id);
    return { count, left, missed: await store.count({ under: CART }, { at: revision }) };
  }

  it("a cascade takes children that never stop coming in its one revision", async () => {
    assertEquals(await race([item("a"), lock(0)], item), { count: 4, left: [], missed: 0 });
  });

  it("a cascade takes an extension that appears meanwhile in its one revision", async () => {
    const { left, missed } = await race([item("a")], (round) => round === 1 ? lock(1) : item(round));
    assertEquals([left, missed], [[], 0]);
  });

  it("a cascade spares a sibling's entry that appears among its children's keys", async () => {
    const foreign = `${CART}2/providers/Shop/carts/ada/items/tea`;
    assertEquals(await race([item("a")], () => foreign), { count: 2, left: [foreign], missed: 0 });
  });

  it("a cascade takes children that are spelt in another case", async () => {
    assertEquals(await race([item("a").toUpperCase()], () => `${GROUP}2`), { count: 2, left: [], missed: 0 });
  });
}
