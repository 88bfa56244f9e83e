import { assert, assertEquals, assertRejects, assertThrows } from "@std/assert";
import { afterAll, describe, it } from "@std/testing/bdd";
import { Buffer } from "node:buffer";
import { createPrivateKey, generateKeyPairSync, X509Certificate } from "node:crypto";
import { createServer as createPlainServer } from "node:net";
import { createServer, type TlsOptions, type TLSSocket } from "node:tls";
import { ClusterError, DeniedError, openStore } from "../../../mod.ts";
import { checkChain } from "../../../ordering/tls/chain.ts";
import { findCommand } from "../../../src/testing/servers/binaries.ts";
import { app } from "../../support/apps.ts";
import {
  authority,
  EXPIRED,
  leaf,
  refusedSetups,
  type Setup,
  setup,
  trustedSetups,
} from "../../support/certificates.ts";
import { describeWithPostgres } from "../../support/servers.ts";
import {
  agreeToTls,
  forward,
  isRefused,
  isTurnedAway,
  listen,
  PASSWORD,
  replaceFiles,
  scratchFolder,
  withVariables,
} from "./connection_support.ts";
import { failsWith, works } from "./outcomes.ts";
import { newSchema, sharedCluster } from "./support.ts";

const VERSION_1 = { extensions: [] };
const root = authority();
const folder = scratchFolder();
const rootFile = folder.write("root.crt", root.cert);
const foreignFile = folder.write("foreign.crt", authority().cert);
afterAll(() => folder[Symbol.dispose]());

const HAS_OPENSSL = Boolean(findCommand("openssl"));
const openssl = async (...args: string[]) => (await new Deno.Command("openssl", { args }).output()).stdout;

describe("a server with a bad certificate", () => {
  for (const [name, { ca, cert, key }] of Object.entries(refusedSetups())) {
    it(`is sent nothing if it shows ${name}`, async () => {
      let received = 0;
      const server = createServer({ cert, key }, (socket) => {
        socket.on("error", () => {}).once("data", () => {
          received++;
          socket.destroy();
        });
      });
      await using secure = await listen(server);
      await using front = await agreeToTls(secure.port);
      const url = `postgres://u:${PASSWORD}@localhost:${front.port}/d?sslrootcert=${folder.write("ca.crt", ca)}`;
      await Promise.all(
        ["", "prefer", "require", "verify-ca", "verify-full"].map((mode) =>
          isTurnedAway(`${url}&sslmode=${mode}`, "certificate")
        ),
      );
      assertEquals(received, 0);
    });
  }

  it("is not believed in what it sends before the handshake", async () => {
    for (const answer of ["Sforged", "Eforged", "Nforged"]) {
      await using server = await listen(createPlainServer((socket) => socket.once("data", () => socket.write(answer))));
      await using store = await openStore(`postgres://u:${PASSWORD}@127.0.0.1:${server.port}/d`);
      const error = await assertRejects(() => store.get(app(1)), ClusterError, "bad answer");
      assert(!error.message.includes("forged"));
    }
  });
});

describeWithPostgres("connecting to a Postgres without TLS", () => {
  const cluster = sharedCluster();

  it("does not do without TLS when it is required, in any spelling", async () => {
    const spellings = ["sslmode=require", "sslmode=no-verify", "ssl=true", "ssl=1", "ssl=require", "requiressl=1"];
    const undone = ["sslmode=require&sslmode=disable", "sslmode=require&ssl=false", "ssl=true&sslmode=prefer"];
    await Promise.all(
      [...spellings, ...undone, "sslaccept=strict"].map((query) =>
        isTurnedAway(`${cluster.url()}&${query}`, "does not support SSL")
      ),
    );
    using _ = withVariables({ PGREQUIRESSL: "1" });
    await isTurnedAway(cluster.url(), "does not support SSL");
    await works(`${cluster.url()}&sslmode=disable`);
  });

  /** Ends TLS in front of the server, as a proxy does. */
  async function startProxy(options: TlsOptions = {}) {
    const handshakes: TLSSocket[] = [];
    const { cert, key } = leaf(root);
    const proxy = await listen(createServer({ cert, key, ALPNProtocols: ["postgresql"], ...options }, (socket) => {
      handshakes.push(socket);
      forward(socket, Number(new URL(cluster.url()).port));
    }));
    const url = cluster.url(undefined, [{ endpoint: `localhost:${proxy.port}` }]);
    return { ...proxy, handshakes, url: `${url}&sslrootcert=${rootFile}&sslnegotiation=direct` };
  }

  it("starts the handshake at once with sslnegotiation=direct, if the server agrees on the protocol", async () => {
    await using proxy = await startProxy();
    await works(proxy.url);
    await using other = await startProxy({ ALPNProtocols: undefined });
    await isTurnedAway(other.url, "did not agree");
  });

  it("sends the server's name unless sslsni=0, and checks it either way", async () => {
    await using proxy = await startProxy();
    await works(proxy.url);
    assertEquals(proxy.handshakes.at(-1)!.servername, "localhost");
    await works(`${proxy.url}&sslsni=0`);
    assert(!proxy.handshakes.at(-1)!.servername);
    await isTurnedAway(`${proxy.url}&sslsni=0&host=other.invalid&hostaddr=127.0.0.1`, "does not match");
  });

  it("keeps to the minimum version of TLS", async () => {
    await using proxy = await startProxy({ maxVersion: "TLSv1.2" });
    await works(proxy.url);
    await isTurnedAway(`${proxy.url}&ssl_min_protocol_version=TLSv1.3`, "ProtocolVersion");
  });
});

describeWithPostgres("the certificate of a Postgres server", () => {
  const cluster = sharedCluster({ tls: true });
  const urlWith = (query: string) => {
    const { username, password, port } = new URL(cluster.url());
    return `postgres://${username}:${password}@localhost:${port}/ratchet?${query}`;
  };

  /** Has the server show a certificate, and gives a URL with its CA. */
  async function show({ ca, cert, key }: Setup): Promise<string> {
    await replaceFiles(cluster.postgres.primary, { ssl_cert_file: cert, ssl_key_file: key });
    return urlWith(`sslrootcert=${folder.write("ca.crt", ca)}`);
  }

  for (const [name, trusted] of Object.entries(trustedSetups())) {
    it(`is trusted if it is ${name}`, async () => await works(await show(trusted)));
  }

  it("is trusted if the CA signed it by RSA-PSS", { ignore: !HAS_OPENSSL }, async () => {
    const rsaRoot = () => authority("root", undefined, { keys: generateKeyPairSync("rsa", { modulusLength: 2048 }) });
    const ca = rsaRoot();
    const { cert, key } = leaf(undefined, VERSION_1);
    const signer = ["-CA", folder.write("pss.crt", ca.cert), "-CAkey", folder.write("pss.key", ca.key)];
    const pss = ["-sigopt", "rsa_padding_mode:pss", "-sigopt", "rsa_pss_saltlen:digest"];
    const names = ["-extfile", folder.write("names", "subjectAltName=DNS:localhost"), "-set_serial", "1"];
    for (const digest of ["-sha256", "-sha384", "-sha512"]) {
      const signed = await openssl("x509", "-in", folder.write("leaf.crt", cert), ...signer, ...pss, ...names, digest);
      const shown = Buffer.from(signed).toString();
      await works(await show({ ca: ca.cert, cert: shown, key }));
      assertThrows(() => checkChain(new X509Certificate(shown), [], [new X509Certificate(rsaRoot().cert)]));
    }
  });

  it("is refused if it is version 1, with the reason and both ways out", async () => {
    const url = await show(setup(root, leaf(root, VERSION_1)));
    await isTurnedAway(url, "X.509 version 1", "subjectAltName", "allow_version1_certificate=true");
    await isTurnedAway(urlWith("sslmode=require&channel_binding=require"), "X.509 version 1");
    await works(urlWith("sslmode=require"));
  });

  it("is taken in version 1 on request, if its chain, its dates and its name are good", async () => {
    const allow = "&allow_version1_certificate=true";
    const url = await show(setup(root, leaf(root, VERSION_1)));
    await works(url + allow);
    await works(url, { postgres: { allowVersion1Certificate: true } });
    await works(urlWith(`channel_binding=require${allow}`));
    await isTurnedAway(`${url}${allow}&host=other.invalid&hostaddr=127.0.0.1`, "does not match");
    await isTurnedAway(urlWith(`sslrootcert=system${allow}`), "unable to verify");
    await isTurnedAway(await show(setup(root, leaf(authority(), VERSION_1))) + allow, "unable to verify");
    const expired = leaf(root, { ...VERSION_1, validity: EXPIRED });
    await isTurnedAway(await show(setup(root, expired)) + allow, "valid only from");
  });

  it("is checked as far as the parameters ask", async () => {
    await show(setup(root, leaf(root)));
    const checksOf = async (query: string) => {
      const schema = newSchema();
      const passes = (ca: string, more: string) =>
        works(urlWith(`${query.replace("CA", ca)}&schema=${schema}${more}`)).then(() => true, (error) => {
          assert(error instanceof ClusterError, error);
          return false;
        });
      assert(await passes(rootFile, ""), query);
      if (await passes(foreignFile, "")) return "nothing";
      return await passes(rootFile, "&host=other.invalid&hostaddr=127.0.0.1") ? "chain" : "name";
    };
    const expected = {
      "sslrootcert=CA": "name",
      "sslrootcert=CA&sslmode=prefer": "chain",
      "sslrootcert=CA&sslmode=require": "chain",
      "sslrootcert=CA&sslmode=require&uselibpqcompat=true": "chain",
      "sslrootcert=CA&sslmode=verify-ca": "chain",
      "sslrootcert=CA&sslmode=verify-full": "name",
      "sslrootcert=CA&sslmode=verify-full&sslmode=no-verify&ssl=true&sslaccept=accept_invalid_certs": "name",
      "sslrootcert=CA&sslmode=no-verify": "nothing",
      "sslrootcert=CA&ssl=true": "name",
      "sslcert=CA": "chain",
      "sslcert=CA&sslmode=require&sslaccept=strict": "name",
    };
    using _ = withVariables({ PGREQUIRESSL: "1", NODE_TLS_REJECT_UNAUTHORIZED: "0" });
    const found = await Promise.all(Object.keys(expected).map(async (query) => [query, await checksOf(query)]));
    assertEquals(Object.fromEntries(found), expected);
    await isTurnedAway(urlWith("sslmode=verify-ca"), "certificate");
  });

  it("is checked against a CA in any usual form, and never against an empty one", async () => {
    await show(setup(root, leaf(root)));
    const forms = [
      new X509Certificate(root.cert).raw,
      Buffer.from(`\ufeff${root.cert.replaceAll("\n", "\r\n")}`, "utf16le"),
      `\ufeff${authority("other").cert}# ours\n${root.cert.replace(/^/gm, "    ")}`,
    ];
    for (const form of forms) await works(urlWith(`sslrootcert=${folder.write("ca.crt", form)}`));
    for (const text of ["", "<html>", root.key]) {
      isRefused(urlWith(`sslmode=verify-ca&sslrootcert=${folder.write("ca.crt", text)}`), "holds no certificate");
    }
  });

  it("is checked against the CA's file as it is at each connection", async () => {
    await show(setup(root, leaf(root)));
    await using store = await openStore(urlWith(`sslrootcert=${folder.write("ca.crt", authority().cert)}`));
    await assertRejects(() => store.save(app(1), {}), ClusterError, "sslrootcert must name");
    folder.write("ca.crt", "");
    await assertRejects(() => store.save(app(1), {}), ClusterError, "holds no certificate");
    folder.write("ca.crt", root.cert);
    await store.save(app(1), {});
  });

  it("comes over no later version of TLS than the maximum", async () => {
    await using store = await openStore(urlWith("ssl_max_protocol_version=TLSv1.2&application_name=old"));
    await store.save(app(1), {});
    const sql =
      "SELECT DISTINCT version FROM pg_stat_ssl JOIN pg_stat_activity USING (pid) WHERE application_name = $1";
    assertEquals(await cluster.sql(sql, ["old"]), [{ version: "TLSv1.2" }]);
  });
});

describeWithPostgres("connecting to a Postgres that demands a client certificate", () => {
  const cluster = sharedCluster({ tls: { clientCertificates: true } });
  const urlWith = (parameters: Record<string, string>) =>
    cluster.postgres.urlOf([cluster.postgres.primary.endpoint], parameters);

  for (const sslmode of ["verify-full", "verify-ca", "require"]) {
    it(`works with ${sslmode}, and refuses a server that another CA signed`, async () => {
      await works(urlWith({ sslmode }));
      await isTurnedAway(urlWith({ sslmode, sslrootcert: "system" }), "certificate");
    });
  }

  it("uses TLS unasked", () => works(urlWith({ sslmode: "", sslrootcert: "" })));

  it("names what the server demands", async () => {
    const empty = folder.write("empty", "");
    await failsWith(urlWith({ sslmode: "disable" }), DeniedError, "no encryption");
    for (
      const without of [{ sslcert: "", sslkey: "" }, { sslcert: empty, sslkey: empty }, { sslcertmode: "disable" }]
    ) {
      await failsWith(urlWith(without), DeniedError, "client certificate");
    }
  });

  it("takes a key that is encrypted, in DER or after its certificate, and says what is wrong with one", async () => {
    const key = createPrivateKey(cluster.postgres.certificates!.key);
    const encrypted = key.export({ type: "pkcs8", format: "pem", cipher: "aes-256-cbc", passphrase: PASSWORD });
    const sslkey = folder.write("encrypted.key", encrypted);
    await works(urlWith({ sslkey, sslpassword: PASSWORD, sslcertmode: "require" }));
    for (const type of ["pkcs8", "sec1"] as const) {
      await works(urlWith({ sslkey: folder.write("key.der", key.export({ type, format: "der" })) }));
    }
    const { cert, key: keyText } = cluster.postgres.certificates!;
    const both = folder.write("both.pem", cert + keyText);
    await works(urlWith({ sslcert: both, sslkey: both }));
    isRefused(urlWith({ sslkey }), "sslpassword does not unlock");
    isRefused(urlWith({ sslkey, sslpassword: `${PASSWORD}!` }), "sslpassword does not unlock");
    isRefused(urlWith({ sslkey: folder.write("other.key", root.key) }), "does not belong");
    isRefused(urlWith({ sslkey: "", sslrootcert: "" }), "needs both");
    isRefused(urlWith({ sslcert: "", sslkey: "", sslcertmode: "require" }), "needs sslcert");
  });

  it("takes Prisma's sslidentity", { ignore: !HAS_OPENSSL }, async () => {
    const { caPath, certPath, keyPath } = cluster.postgres.certificates!;
    const args = ["pkcs12", "-export", "-in", certPath, "-inkey", keyPath, "-passout", `pass:${PASSWORD}`];
    const sslidentity = folder.write("client.p12", await openssl(...args));
    const prisma = { sslmode: "require", sslrootcert: "", sslkey: "", sslcert: caPath, sslidentity };
    await works(urlWith({ ...prisma, sslpassword: PASSWORD }));
    isRefused(urlWith({ ...prisma, sslpassword: `${PASSWORD}!` }), "sslpassword does not unlock");
  });
});
