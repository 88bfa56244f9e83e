import { assertEquals } from "@std/assert";
import { it } from "@std/testing/bdd";
import type { Buffer } from "node:buffer";
import { once } from "node:events";
import type { Socket } from "node:net";
import { openStore } from "../../../mod.ts";
import { dial, listen } from "../../../src/testing/servers/ports.ts";
import { Session } from "../../robustness/middlebox/postgres_session.ts";
import { onMessages, Statements, typeOf } from "../../robustness/middlebox/postgres_wire.ts";
import { app, APPS, nextChanges } from "../../support/apps.ts";
import { describeWithPostgres } from "../../support/servers.ts";
import { connect, sharedCluster } from "./support.ts";

/** Pgpool-II's rule: a `SELECT` goes to a replica unless it has a locking clause. */
function isForReplica(request: Buffer): boolean {
  const text = request.toString("latin1", 5).replace(/^\0/, "").split("\0")[0];
  return text.startsWith("SELECT") && !/FOR (UPDATE|SHARE)\s*$/.test(text);
}

describeWithPostgres("a store behind a pooler that sends reads to a replica", () => {
  const cluster = sharedCluster({ replicas: 1 });

  async function startSplitter() {
    const { primary, replicas: [replica] } = cluster.postgres;
    const sockets: Socket[] = [];
    const listener = await listen("127.0.0.1", async (client) => {
      sockets.push(client.on("error", () => {}));
      const [startup] = await once(client, "data");
      const toReplica = await Session.logIn(replica.url);
      if (!toReplica || client.destroyed) return toReplica?.socket.destroy();
      const toPrimary = new Session(dial(primary.endpoint), (message) => client.write(message));
      const statements = new Statements();
      const messages: Buffer[] = [];
      sockets.push(toPrimary.socket, toReplica.socket);
      toPrimary.socket.write(startup);
      onMessages(client, async (message) => {
        if (typeOf(message) === "X") return client.end();
        if (typeOf(message) === "p") return toPrimary.socket.write(message);
        messages.push(message);
        if (!"SQ".includes(typeOf(message))) return;
        const request = statements.inline(messages.splice(0));
        client.write(await (isForReplica(request) ? toReplica : toPrimary).send(request) ?? "");
      });
    });
    return {
      url: cluster.postgres.urlOf([listener.endpoint], { sslmode: "disable" }),
      [Symbol.asyncDispose]() {
        for (const socket of sockets) socket.destroy();
        return listener.close();
      },
    };
  }

  it("makes every kind of call while that replica is paused", async () => {
    await cluster.postgres.caughtUp();
    await cluster.postgres.replicas[0].pauseReplay();
    await using splitter = await startSplitter();
    await using plain = await connect(splitter.url);
    assertEquals((await plain.query("SELECT pg_is_in_recovery() AS is_split")).rows, [{ is_split: true }]);

    await using store = await openStore(splitter.url);
    const { revision } = await store.save(app(1), {});
    const saved = await store.save(app(2), {}, { ttl: 1 });
    const events = await nextChanges(store.watch(APPS, { after: revision }), 2);
    assertEquals([events[0].entry, events[1].type], [saved, "deleted"]);
    assertEquals([await store.find(app(2)), await store.count(APPS, { consistency: "serializable" })], [undefined, 1]);
  });
});
