import { assertEquals, assertMatch } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { Buffer } from "node:buffer";
import { generateKeyPairSync, X509Certificate } from "node:crypto";
import { once } from "node:events";
import type { AddressInfo } from "node:net";
import tls, { type ConnectionOptions, type PeerCertificate } from "node:tls";
import { type VerificationOptions, withVerification } from "../../../ordering/tls/verification.ts";
import { der, extension, leafExtensions } from "../../../src/testing/servers/x509.ts";
import {
  authority,
  EXPIRED,
  leaf,
  NOT_YET_VALID,
  refusedSetups,
  type Setup,
  setup,
  trustedSetups,
} from "../../support/certificates.ts";

const VERSION_1 = { extensions: [] };
const ALLOWED = { allowVersion1: true };

/** Gives "trusted", or the message that the handshake failed with. */
async function verdict({ ca, cert, key }: Setup, verification?: VerificationOptions, options?: ConnectionOptions) {
  const server = tls.createServer({ cert, key }, (socket) => socket.on("error", () => {}).end());
  await once(server.listen(0, "127.0.0.1"), "listening");
  const { port } = server.address() as AddressInfo;
  const target = { host: "127.0.0.1", port, servername: "localhost", ca };
  const socket = tls.connect(withVerification({ ...target, ...options }, verification));
  const outcome = await once(socket, "secureConnect").then(() => "trusted", (error) => error.message);
  socket.destroy();
  await new Promise((closed) => server.close(closed));
  return outcome;
}

describe("the check of a server's certificate", () => {
  const root = authority();

  for (const [name, trusted] of Object.entries(trustedSetups())) {
    it(`trusts ${name}`, async () => assertEquals(await verdict(trusted), "trusted"));
  }
  for (const [name, refused] of Object.entries(refusedSetups())) {
    it(`refuses ${name}`, async () => assertMatch(await verdict(refused), /certificate/));
  }

  it("trusts a CA with any usual kind of key, also among others and with trust settings", async () => {
    const kinds = [
      generateKeyPairSync("rsa", { modulusLength: 2048 }),
      generateKeyPairSync("ec", { namedCurve: "P-384" }),
      generateKeyPairSync("ed25519"),
    ];
    for (const keys of kinds) {
      const ca = authority("root", undefined, { keys });
      const bundle = Buffer.from(`# Ours\n${root.cert}${ca.cert.replaceAll(" CERT", " TRUSTED CERT")}`);
      assertEquals(await verdict(setup(ca, leaf(ca)), {}, { ca: bundle }), "trusted");
    }
  });

  it("says why it refuses version 1, and how to issue version 3", async () => {
    assertMatch(await verdict(setup(root, leaf(root, VERSION_1))), /version 1, which Deno cannot.*subjectAltName/);
  });

  // Deno would skip the proof of the key for these too. Its server cannot show them, so they are passed in directly.
  it("refuses a good certificate whose outer layer was bent", () => {
    const { raw } = new X509Certificate(leaf(root).cert);
    const body = raw.subarray(4);
    const { checkServerIdentity } = withVerification({ ca: root.cert, checkServerIdentity: () => undefined });
    const check = (raw: Buffer) => checkServerIdentity!("localhost", { raw } as PeerCertificate)?.message;
    assertEquals(check(der(0x30, body)), undefined);
    const bent = [
      der(0x30, body, der(0x05)),
      Buffer.concat([raw, Buffer.from([0])]),
      Buffer.concat([Buffer.from([0x30, 0x83, 0]), raw.subarray(2)]),
    ];
    for (const bytes of bent) assertEquals(check(bytes), "the server's certificate is not well formed");
  });

  it("refuses a foreign certificate that holds a good one as text", async () => {
    const hidden = extension("2a0304", Buffer.from(`\n${leaf(root).cert}`));
    const issuer = authority("intermediate", authority(), VERSION_1);
    const shown = setup(root, leaf(issuer, { extensions: [...leafExtensions(), hidden] }), issuer);
    assertMatch(await verdict(shown), /certificate/);
  });

  it("still checks the name, in the caller's way if there is one", async () => {
    const good = setup(root, leaf(root));
    assertMatch(await verdict(good, {}, { servername: "other.test" }), /other\.test/);
    assertEquals(await verdict(good, {}, { checkServerIdentity: () => new Error("mine") }), "mine");
  });

  it("checks nothing where no verification was asked for", async () => {
    const foreign = setup(root, leaf(authority(), VERSION_1));
    assertEquals(await verdict(foreign, {}, { rejectUnauthorized: false }), "trusted");
  });

  it("checks the chain against the default authorities that a program has set", async () => {
    const defaults = tls.getCACertificates();
    tls.setDefaultCACertificates([root.cert]);
    try {
      const issuer = authority("intermediate", authority(), VERSION_1);
      assertEquals(await verdict(setup(root, leaf(root)), {}, { ca: undefined }), "trusted");
      assertMatch(await verdict(setup(root, leaf(issuer), issuer), {}, { ca: undefined }), /no trusted CA/);
    } finally {
      tls.setDefaultCACertificates(defaults);
    }
  });

  describe("when version 1 is allowed", () => {
    const intermediate = authority("intermediate", root);

    it("takes one from the CA, one through an intermediate, and one that is given as the CA", async () => {
      const selfSigned = leaf(undefined, VERSION_1);
      const setups = [
        setup(root, leaf(root, VERSION_1)),
        setup(root, leaf(intermediate, VERSION_1), intermediate),
        setup(selfSigned, selfSigned),
      ];
      for (const shown of setups) assertEquals(await verdict(shown, ALLOWED), "trusted");
    });

    it("refuses one that is out of date, or names another host", async () => {
      for (const validity of [EXPIRED, NOT_YET_VALID]) {
        assertMatch(await verdict(setup(root, leaf(root, { ...VERSION_1, validity })), ALLOWED), /valid only from/);
      }
      assertMatch(await verdict(setup(root, leaf(root, VERSION_1)), ALLOWED, { servername: "other.test" }), /other/);
    });

    it("refuses one whose issuer is foreign, expired, or no CA", async () => {
      const issuers = [
        authority(),
        authority("intermediate", authority()),
        authority("intermediate", root, { validity: EXPIRED }),
        authority("intermediate", root, VERSION_1),
        authority("intermediate", root, { extensions: leafExtensions() }),
      ];
      for (const issuer of issuers) {
        assertMatch(await verdict(setup(root, leaf(issuer, VERSION_1), issuer), ALLOWED), /no trusted CA/);
      }
    });
  });
});
