import { assertEquals, assertRejects } from "@std/assert";
import { afterAll, describe, it } from "@std/testing/bdd";
import {
  type BackendEndpoint,
  ConflictError,
  DeniedError,
  MemoryBackend,
  openStore,
  UnsupportedError,
} from "../../../mod.ts";
import { app, GROUP, times } from "../../support/apps.ts";
import { itWinsCascadeRaces, racing } from "../../support/cascades.ts";
import { borrow, itConforms } from "../../support/conformance.ts";

const web = app("web"), CASCADE = { cascade: true } as const;
const IN_STEPS = { deleteSelected: undefined, commit: undefined, deleteMany: undefined };

async function stage(rival: (round: number) => unknown, changes: (inner: BackendEndpoint) => Partial<BackendEndpoint>) {
  const backend = new MemoryBackend(), other = await openStore(borrow(backend));
  await Promise.all([web, ...times(3, (n) => `${web}/secrets/s${n}`)].map((id) => other.save(id, {})));
  const store = await openStore(racing(backend, rival, changes(backend.endpoints[0])));
  return { store, other, [Symbol.asyncDispose]: async () => void await Promise.all([other.close(), store.close()]) };
}

describe("a cascade on a backend with commit alone", () => {
  const backend = new MemoryBackend();
  afterAll(() => backend.close());
  itConforms({ open: () => racing(borrow(backend), () => {}, { deleteSelected: undefined }) }, /cascade: (?!.*lock)/);

  it("lists again if a child appears, and still takes one revision", async () => {
    const rival = (round: number): unknown => round === 1 && s.other.save(`${web}/secrets/late`, {});
    await using s = await stage(rival, () => ({ deleteSelected: undefined }));
    const { count, revision } = await s.store.delete(web, CASCADE);
    assertEquals([count, await s.store.count({ under: GROUP }), s.store.revision], [5, 0, revision]);
  });

  it("ends although children never stop coming, and misses none", async () => {
    const rival = (round: number): unknown => s.other.save(`${web}/secrets/late${round}`, {});
    await using s = await stage(rival, () => ({ deleteSelected: undefined }));
    assertEquals([(await s.store.delete(web, CASCADE)).count, await s.store.count({ under: GROUP })], [9, 0]);
  });
});

describe("a backend that refuses a selection which is not exact", () => {
  const backend = new MemoryBackend(), [inner] = backend.endpoints;
  afterAll(() => backend.close());
  const deleteSelected: BackendEndpoint["deleteSelected"] = (request, attempt) =>
    request.selections.every(({ exact }) => exact)
      ? inner.deleteSelected!(request, attempt)
      : Promise.reject(new UnsupportedError("not exact"));
  itWinsCascadeRaces(() => racing(borrow(backend), () => {}, { deleteSelected }));
});

describe("a cascade in steps", () => {
  /** Calls `before` ahead of each write. */
  const inSteps = (before: (nth: number) => unknown, writes = 0) =>
    stage(() => {}, (inner) => ({
      ...IN_STEPS,
      write: async (write, attempt) => (await before(++writes), inner.write(write, attempt)),
    }));

  it("leaves the parent if it fails, and is finished by the same call", async () => {
    await using s = await inSteps((nth) => nth === 2 && Promise.reject(new DeniedError("no")));
    await assertRejects(() => s.store.delete(web, CASCADE), DeniedError);
    assertEquals((await s.store.query({ under: GROUP })).items.map(({ id }) => id), [web, `${web}/secrets/s1`]);
    assertEquals([(await s.store.delete(web, CASCADE)).count, await s.store.count({ under: GROUP })], [2, 0]);
  });

  it("takes a child that is created just before the parent goes", async () => {
    await using s = await inSteps((nth): unknown => nth === 4 && s.other.save(`${web}/secrets/late`, {}));
    assertEquals([(await s.store.delete(web, CASCADE)).count, await s.store.count({ under: GROUP })], [5, 0]);
  });

  it("keeps a parent that changes under its precondition, and says what has gone", async () => {
    await using s = await inSteps((nth): unknown => nth === 1 && s.other.save(web, { n: 1 }));
    const { etag } = await s.store.get(web);
    await assertRejects(() => s.store.delete(web, { ...CASCADE, etag }), ConflictError, "3 entries beneath it");
    assertEquals((await s.store.get(web)).data, { n: 1 });
  });
});
