// What the tests of URLs, TLS and logins share.
import { assert, assertRejects, assertStringIncludes, assertThrows } from "@std/assert";
import { Buffer } from "node:buffer";
import { once } from "node:events";
import { type AddressInfo, connect, createServer, type Server, type Socket } from "node:net";
import { join } from "node:path";
import { inspect } from "node:util";
import { ClusterError, InvalidError, openStore } from "../../../mod.ts";
import { PostgresBackend } from "../../../src/backends/postgres/mod.ts";
import type { PostgresMember } from "../../../src/testing/mod.ts";
import { waitFor } from "../../../src/testing/servers/wait_for.ts";
import { app } from "../../support/apps.ts";

export const PASSWORD = "hunter2";

/** Asserts that a URL is refused with these words, and without its password. */
export function isRefused(url: string, words: string): void {
  const error = assertThrows(() => new PostgresBackend({ url }), InvalidError, words, url);
  assert(!inspect(error, { depth: 9 }).includes(PASSWORD), url);
}

/** Asserts that no host lets a store in, for these reasons. Each takes a second of retries, so run several at once. */
export async function isTurnedAway(url: string, ...reasons: string[]): Promise<void> {
  await using store = await openStore(url);
  const error = await assertRejects(() => store.save(app(1), {}), ClusterError, "", url);
  for (const reason of reasons) assertStringIncludes(error.message, reason);
  assert(!inspect(error, { depth: 9 }).includes(new URL(url).password), url);
}

export function withVariables(variables: Record<string, string>): Disposable {
  const before = Deno.env.toObject();
  for (const [name, value] of Object.entries(variables)) Deno.env.set(name, value);
  return {
    [Symbol.dispose]() {
      for (const name of Object.keys(variables)) {
        if (name in before) Deno.env.set(name, before[name]);
        else Deno.env.delete(name);
      }
    },
  };
}

export function scratchFolder() {
  const path = Deno.makeTempDirSync();
  return {
    path,
    write(name: string, content: string | Uint8Array): string {
      const file = join(path, name);
      Deno.writeFileSync(file, Buffer.from(content), { mode: 0o600 });
      return file;
    },
    [Symbol.dispose]: () => Deno.removeSync(path, { recursive: true }),
  };
}

/** Rewrites the files that these settings name, and waits until new sessions go by them. */
export async function replaceFiles(member: PostgresMember, files: Record<string, string>): Promise<void> {
  const loadedAt = async () => (await member.query("SELECT pg_conf_load_time()::text AS time"))[0].time;
  const before = await loadedAt();
  for (const [setting, text] of Object.entries(files)) {
    const [{ path }] = await member.query("SELECT current_setting($1) AS path", [setting]);
    Deno.writeTextFileSync(path, text);
  }
  await member.query("SELECT pg_reload_conf()");
  await waitFor("the server to reload", async () => await loadedAt() !== before);
}

/** Starts a server on loopback, and cuts its connections at the end. */
export async function listen(server: Server) {
  const sockets: Socket[] = [];
  server.on("connection", (socket) => sockets.push(socket.on("error", () => {})));
  await once(server.listen(0, "127.0.0.1"), "listening");
  return {
    port: (server.address() as AddressInfo).port,
    async [Symbol.asyncDispose]() {
      for (const socket of sockets) socket.destroy();
      await once(server.close(), "close");
    },
  };
}

export function forward(client: Socket, port: number): void {
  const server = connect(port, "127.0.0.1");
  for (const [from, to] of [[client, server], [server, client]]) {
    from.on("error", () => {}).on("close", () => to.destroy()).pipe(to);
  }
}

/** Says yes to the request for TLS, and hands the connection to a TLS server. */
export function agreeToTls(port: number) {
  return listen(createServer((client) =>
    client.once("data", () => {
      client.write("S");
      forward(client, port);
    })
  ));
}
