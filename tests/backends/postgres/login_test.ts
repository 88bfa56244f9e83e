import { assert, assertEquals, assertRejects } from "@std/assert";
import { beforeAll, describe, it } from "@std/testing/bdd";
import { Buffer } from "node:buffer";
import { connect as connectPlain, createServer as createPlainServer } from "node:net";
import { connect, createServer } from "node:tls";
import { DeniedError, openStore } from "../../../mod.ts";
import { app } from "../../support/apps.ts";
import { leaf } from "../../support/certificates.ts";
import { describeWithPostgres } from "../../support/servers.ts";
import {
  agreeToTls,
  isTurnedAway,
  listen,
  PASSWORD,
  replaceFiles,
  scratchFolder,
  withVariables,
} from "./connection_support.ts";
import { failsWith, works } from "./outcomes.ts";
import { as, sharedCluster } from "./support.ts";

describeWithPostgres("logging in to Postgres", () => {
  const cluster = sharedCluster({ tls: true });
  /** The role that the server asks to log in by each method. */
  const ROLES = { "password": "by_password", "md5": "by_md5", "scram-sha-256": "by_scram", "none": "by_trust" };
  const urlOf = (role: string, query = "") => `${as(`${role}:${PASSWORD}`, cluster.url())}&${query}`;

  beforeAll(async () => {
    for (const role of Object.values(ROLES)) {
      await cluster.sql(`SET password_encryption = '${role === "by_md5" ? "md5" : "scram-sha-256"}';
        CREATE ROLE ${role} LOGIN PASSWORD '${PASSWORD}' IN ROLE ratchet`);
    }
    const rules = ["by_password samehost password", "by_md5 samehost md5", "by_trust samehost trust"];
    const hba_file = [...rules, "all samehost scram-sha-256"].map((rule) => `host all ${rule}\n`).join("");
    await replaceFiles(cluster.postgres.primary, { hba_file });
  });

  for (const [method, role] of Object.entries(ROLES)) {
    it(`goes by the method ${method} only if require_auth allows it`, async () => {
      const others = Object.keys(ROLES).filter((other) => other !== method);
      for (const list of ["", method, `gss,${method}`, `!${others.join(",!")}`]) {
        await works(urlOf(role, `require_auth=${list}`));
      }
      await Promise.all(
        [`!${method}`, others.join()].map((list) =>
          isTurnedAway(urlOf(role, `require_auth=${list}`), "require_auth does not allow")
        ),
      );
    });
  }

  it("goes only by SCRAM over TLS with channel_binding=require", async () => {
    await works(urlOf("by_scram", "channel_binding=require"));
    for (const role of ["by_password", "by_md5", "by_trust"]) {
      await works(urlOf(role, "channel_binding=prefer"));
      await isTurnedAway(urlOf(role, "channelBinding=require"), "channel_binding=require");
    }
    const plain = cluster.postgres.urlOf([cluster.postgres.primary.endpoint], { sslmode: "disable" });
    await works(`${plain}&channel_binding=prefer`);
    await isTurnedAway(`${plain}&channel_binding=require`, "over TLS");
  });

  it("notices a proxy with another certificate through channel binding", async () => {
    const { cert, key } = leaf(undefined);
    const port = Number(new URL(cluster.url()).port);
    await using secure = await listen(createServer({ cert, key }, (client) => {
      const socket = connectPlain(port, "127.0.0.1").on("error", () => {});
      socket.write(Buffer.from("0000000804d2162f", "hex"));
      socket.once("data", () => {
        const server = connect({ socket, rejectUnauthorized: false }).on("error", () => {});
        client.on("error", () => {}).on("close", () => server.destroy()).pipe(server).pipe(client);
      });
    }));
    await using front = await agreeToTls(secure.port);
    const url = cluster.postgres.urlOf([`127.0.0.1:${front.port}`], { sslmode: "require", sslrootcert: "" });
    await works(url);
    await failsWith(`${url}&channel_binding=require`, DeniedError, "channel binding check failed");
  });

  it("takes the first line that matches from the password file, anew for each connection", async () => {
    using folder = scratchFolder();
    await cluster.sql(String.raw`CREATE ROLE "a:b" LOGIN PASSWORD 'c:\é' IN ROLE ratchet`);
    const { port } = new URL(cluster.url());
    const misses = ["#*:*:*:*", "other:*:*:*", "*:1:*:*", "*:*:other:*", "*:*:*:other", String.raw`\*:*:*:*`, "*"];
    const match = String.raw`127.0.0.1:${port}:*:a\:b:c\:\\é`;
    const lines = [...misses.map((fields) => `${fields}:wrong`), "", match, "*:*:*:*:wrong"].join("\r\n");
    const url = as("a%3Ab", cluster.url());

    await using store = await openStore(`${url}&passfile=${folder.write(".pgpass", "")}`);
    await assertRejects(() => store.save(app(1), {}), DeniedError, "asks for a password");
    const path = folder.write(".pgpass", lines);
    await store.save(app(1), {});

    for (const variables of [{ HOME: folder.path }, { PGPASSFILE: path }]) {
      using _ = withVariables(variables);
      await works(url);
      await failsWith(as(`a%3Ab:${PASSWORD}`, url), DeniedError, "authentication failed");
    }
    Deno.chmodSync(path, 0o644);
    await failsWith(`${url}&passfile=${path}`, DeniedError, "chmod 600");
  });
});

describe("a server that bends the login", () => {
  function message(type: string, body: Buffer): Buffer {
    const header = Buffer.from(`${type}0000`);
    header.writeInt32BE(body.length + 4, 1);
    return Buffer.concat([header, body]);
  }
  const request = (code: number, text = "") => message("R", Buffer.from(`\0\0\0${String.fromCharCode(code)}${text}`));
  const SCRAM = request(10, "SCRAM-SHA-256\0\0");
  const READY = message("Z", Buffer.from("I"));
  const WELCOME = Buffer.concat([request(0), READY]);

  /** The server gives one of the replies for each message. It must never get the password or a statement. */
  async function isTurnedDown(replies: Buffer[], query: string, words: string): Promise<void> {
    let received = "";
    await using server = await listen(createPlainServer((socket) => {
      const left = [...replies];
      socket.on("data", (bytes) => {
        received += bytes;
        socket.write(left.shift() ?? "");
      });
    }));
    await isTurnedAway(
      `postgres://u:${PASSWORD}@127.0.0.1:${server.port}/d?sslmode=disable&${query}`,
      words,
    );
    assertEquals(/hunter2|SELECT/.exec(received), null);
    assert(received.includes("application_name"));
  }

  const onlyScram = "require_auth=scram-sha-256";

  it("gets no password by asking for it in the clear", async () => {
    await isTurnedDown([request(3)], onlyScram, "by password");
    await isTurnedDown([request(3)], "channel_binding=require", "by password");
    await isTurnedDown([SCRAM, request(3)], onlyScram, "by password");
  });

  it("cannot skip its own proof", async () => {
    await isTurnedDown([SCRAM, WELCOME], onlyScram, "without a whole login");
    await isTurnedDown([READY], onlyScram, "without a whole login");
    await isTurnedDown([SCRAM, Buffer.concat([request(12, "v=AAAA"), WELCOME])], onlyScram, "SASL");
  });

  it("cannot offer channel binding without TLS", () =>
    isTurnedDown([request(10, "SCRAM-SHA-256-PLUS\0SCRAM-SHA-256\0\0")], "channel_binding=require", "over TLS"));

  it("does not end the process by asking for GSSAPI", () => isTurnedDown([request(7)], "", "GSSAPI"));
});
