import { assertEquals, assertRejects } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import {
  type Backend,
  type BackendEndpoint,
  DeniedError,
  EndpointError,
  MemoryBackend,
  openStore,
} from "../../../mod.ts";
import { REAL_CLOCK } from "../../../src/clock.ts";
import { A, ALL, read, until } from "../../support/simulation.ts";
import { nextChanges } from "../../support/apps.ts";

/** A store whose backend can be made to deny it. Each denial moves the backend's clock on by `secondsPerDenial`. */
async function deniable() {
  const memory = new MemoryBackend();
  const state = { denies: "nothing" as "nothing" | "calls" | "streams", secondsPerDenial: 0, denials: 0, nowMs: 0 };
  const breaks = new Set<() => void>();
  const denial = () => {
    state.denials++;
    state.nowMs += state.secondsPerDenial * 1000;
    return new DeniedError("The login was refused");
  };
  const [inner] = memory.endpoints;
  const check = <R>(call: () => Promise<R>) => state.denies === "calls" ? Promise.reject(denial()) : call();
  const endpoint: BackendEndpoint = {
    name: "deniable",
    get: (...args) => check(() => inner.get(...args)),
    range: (...args) => check(() => inner.range(...args)),
    write: (...args) => check(() => inner.write(...args)),
    commit: (...args) => check(() => inner.commit!(...args)),
    fenced: (...args) => inner.fenced!(...args),
    async watch(request, attempt) {
      const batches = (await check(() => inner.watch(request, attempt)))[Symbol.asyncIterator]();
      const broken = new Promise<never>((_, reject) => breaks.add(() => reject(new EndpointError("was cut"))));
      broken.catch(() => {});
      const next = () =>
        state.denies === "streams"
          ? Promise.reject(new EndpointError("was denied", { cause: denial() }))
          : Promise.race([batches.next(), broken]);
      return { [Symbol.asyncIterator]: () => ({ next }) };
    },
  };
  const clock = { now: () => state.nowMs, setTimer: REAL_CLOCK.setTimer };
  const backend: Backend = { name: "deniable", endpoints: [endpoint], clock, close: () => Promise.resolve() };
  const store = await openStore(backend);
  const admin = await openStore(memory);
  return {
    store,
    admin,
    state,
    deny(what: "calls" | "streams", secondsPerDenial: number) {
      Object.assign(state, { denies: what, secondsPerDenial, denials: 0 });
      for (const cut of breaks) cut();
    },
    streams: () => breaks.size,
    [Symbol.asyncDispose]: () => store.close().then(() => admin.close()),
  };
}

describe("a denial of what was once let in", () => {
  for (const what of ["calls", "streams"] as const) {
    it(`does not end a watch within 30 s, however often it comes (${what})`, async () => {
      await using setup = await deniable();
      const { store, admin, state } = setup;
      const watch = store.watch(ALL);
      await read(watch).next();
      for (let n = 0; n < 2; n++) {
        const seeing = nextChanges(watch, 1);
        await until(() => setup.streams() > 0);
        setup.deny(what, 9);
        await until(() => state.denials >= 3);
        state.denies = "nothing";
        const saved = await admin.save(A, { n });
        assertEquals((await seeing)[0].entry, saved);
      }
    });

    it(`ends a watch and a lock waiter once it has lasted (${what})`, async () => {
      await using setup = await deniable();
      const { store, admin } = setup;
      await admin.lock("leader");
      const failures = Promise.all([
        assertRejects(() => nextChanges(store.watch(ALL), 1), DeniedError),
        assertRejects(() => store.lock("leader"), DeniedError),
      ]);
      await until(() => setup.streams() === 2);
      setup.deny(what, 11);
      await failures;
    });
  }

  it("is no reason to wait for one that was never let in", async () => {
    await using setup = await deniable();
    setup.deny("calls", 0);
    await assertRejects(() => nextChanges(setup.store.watch(ALL), 1), DeniedError);
    await assertRejects(() => nextChanges(setup.store.watch(ALL, { after: "1" }), 1), DeniedError);
    await assertRejects(() => setup.store.lock("leader"), DeniedError);
  });

  it("reaches a cache's onError, also when every stream opens and then breaks", async () => {
    await using setup = await deniable();
    const errors: unknown[] = [];
    await setup.store.cache(ALL, { onError: (error) => errors.push(error) }).ready();
    await until(() => setup.streams() === 1);
    setup.deny("streams", 0);
    await until(() => errors.some((error) => error instanceof DeniedError));
  });
});
