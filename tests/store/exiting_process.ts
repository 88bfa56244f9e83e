// Uses watches and a cache, ends them in one way, and then must exit by itself.
import { openStore } from "../../mod.ts";
import { app, APPS } from "../support/apps.ts";

const [url, ending] = Deno.args;
const store = await openStore(url);
await store.save(app(ending), {}, { ttl: 3600 });

const controller = new AbortController();
const cache = store.cache(APPS, controller);
await cache.ready();
const watching = (async () => {
  for await (const event of store.watch(APPS, controller)) {
    if (event.type === "bookmark") await store.save(app(ending), { changed: true });
    if (event.type !== "modified") continue;
    if (ending === "leave") return await cache.close();
    setTimeout(() => ending === "abort" ? controller.abort() : store.close());
  }
})();
console.log(await watching.then(() => "ended", (error) => error.name));
