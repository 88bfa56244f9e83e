// Most of what this file asserts is for the compiler. The test task runs none, so the first test does.
import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import * as v from "valibot";
import { z } from "zod";
import { offlineImportMap } from "../../../scripts/offline_std/import_map.ts";
import * as ordering from "../../../ordering/mod.ts";
import {
  type Cache,
  type Collection,
  type CorruptError,
  type DataIssue,
  type EndpointFailure,
  type Entry,
  type ErrorCode,
  type JsonObject,
  NotFoundError,
  openStore,
  type Query,
  type Store,
  StoreError,
  type Violation,
} from "../../../mod.ts";
import { app, GROUP } from "../../support/apps.ts";

type Same<A, B> = (<X>() => X extends A ? 1 : 2) extends (<X>() => X extends B ? 1 : 2) ? true : false;
/** `typeOf(value).is<T>()` compiles only if the value has exactly that type. */
const typeOf = <A>(_value: A) => ({ is<B>(..._proof: Same<A, B> extends true ? [] : [never]) {} });

interface App {
  replicas: number;
}
const web: App = { replicas: 1 }, id = app("web"), TYPE = "Applications.Core/applications";

/** Takes calls that must not compile, and does not run them. */
function neverRun(_calls: () => unknown) {}

describe("the types", () => {
  it("compile as this file expects", async () => {
    const importMap = `--import-map=data:application/json,${encodeURIComponent(JSON.stringify(offlineImportMap()))}`;
    const { success, stderr } = await new Deno.Command(Deno.execPath(), { args: ["check", importMap, import.meta.url] })
      .output();
    assert(success, new TextDecoder().decode(stderr));
  });

  it("take an interface wherever they take a type", async () => {
    await using store = await openStore("memory:");
    const hint = await store.kind<App>(TYPE).create(id, web);
    await store.update(id, () => web, { hint, initial: web });
    await store.update(id, () => Promise.resolve(web));
    await store.kind(TYPE).save(id, web);
    await store.transact((tx) => tx.save(id, web));
    await store.keyspace<JsonObject>("apps").append("all", web);
    await store.keyspace<{ properties: JsonObject; more: JsonObject[] }>("apps").save("a", {
      properties: web,
      more: [web],
    });
    await store.delete(id, { hint });
    typeOf((await store.create(id, web)).data).is<JsonObject>();

    await using typed = await openStore<App>("memory:");
    typeOf((await typed.save(id, web)).data).is<App>();
    neverRun(() => [
      // @ts-expect-error An array is no object.
      store.save(id, [web]),
      // @ts-expect-error Nor is a string.
      store.save(id, "web"),
      // @ts-expect-error A forgotten await.
      store.save(id, Promise.resolve(web)),
      // @ts-expect-error A field of the wrong type.
      typed.save(id, { replicas: "1" }),
      // @ts-expect-error A field too many.
      typed.save(id, { replicas: 1, replica: 1 }),
      // @ts-expect-error A named field still counts beside an index signature.
      store.keyspace<JsonObject & { replicas?: string }>("apps").save("a", web),
    ]);
  });

  it("of a kind come from its schema", async () => {
    await using store = await openStore("memory:");
    const zod = store.kind(TYPE, { schema: z.object({ port: z.string().default("80").transform(Number) }) });
    const valibot = store.kind(TYPE, { schema: v.object({ port: v.pipe(v.string(), v.transform(Number)) }) });
    typeOf((await zod.save(id, {})).data).is<{ port: number }>();
    typeOf((await valibot.update(id, ({ port }) => ({ port: port.toFixed() }))).data).is<{ port: number }>();
    typeOf((await zod.query({ under: GROUP })).items).is<Entry<{ port: number }>[]>();
    typeOf((await store.kind<App>(TYPE, { schema: z.object({ replicas: z.number() }) }).get(id)).data).is<App>();
    await store.transact(async (tx) => {
      typeOf((await tx.kind(TYPE, { schema: z.object({ on: z.boolean().default(true) }) }).save(id, {})).data).is<
        { on: boolean }
      >();
    });
    neverRun(() => [
      // @ts-expect-error A write takes the schema's input.
      zod.save(id, { port: 80 }),
      // @ts-expect-error So does an update.
      valibot.update(id, (data) => data),
      // @ts-expect-error The schema gives another type.
      store.kind<App>(TYPE, { schema: z.object({ replicas: z.string() }) }),
    ]);
  });

  it("narrow an error by its code", async () => {
    await using store = await openStore("memory:");
    const error: unknown = await store.get(id).catch((error) => error);
    assert(error instanceof StoreError);
    typeOf(error.code).is<ErrorCode>();
    if (error.code === "corrupt") typeOf(error).is<CorruptError>();
    if (error.code === "invalid") typeOf(error.issues).is<readonly DataIssue[]>();
    if (error.code === "unavailable") typeOf(error.errors).is<readonly EndpointFailure[]>();
    if (error.code === "order_violation") typeOf(error.violation).is<Violation>();
    // @ts-expect-error Only a corrupt value has a key.
    assertEquals(error.key, undefined);
    assertEquals(error.code, "not_found");
  });

  it("still fit programs that know only the earlier ones", async () => {
    class Gone extends StoreError {
      readonly code = "not_found";
    }
    const codeOf = (error: StoreError | string) => error instanceof StoreError ? error.code : error.toUpperCase();
    assertEquals([codeOf(new Gone("")), codeOf(new NotFoundError("")), codeOf("x")], ["not_found", "not_found", "X"]);
    const gone: unknown = new Gone("");
    if (gone instanceof Gone) typeOf(gone).is<Gone>();
    assert(Object.is(StoreError, ordering.StoreError));

    const put = <T>(store: Store<T>, data: T) => store.update(id, () => data, { initial: data });
    await using store = await openStore<App>("memory:");
    const query: Query = { rootScope: GROUP },
      collection: Collection<App, Query> = store;
    const wrapper: Pick<Store<App>, "delete"> = { delete: (id, options) => store.delete(id, options) };
    await using cache: Cache<App, Query> = store.cache(query);
    typeOf(query.rootScope).is<string>();
    typeOf(await put(store, web)).is<Entry<App>>();
    assertEquals([await collection.count(query), await cache.count()], [1, 1]);
    typeOf((await wrapper.delete(id)).data).is<App>();
  });
});
