// The certificates that consumer/postgres_tls.mjs has a real server show to a store on Node.
import { Buffer } from "node:buffer";
import { sign, X509Certificate } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { der, extension } from "../../src/testing/servers/x509.ts";
import { authority, type Holder, leaf, refusedSetups, setup, trustedSetups } from "../support/certificates.ts";

const hex = (digits: string) => Buffer.from(digits, "hex");
const sequence = (...parts: Uint8Array[]) => der(0x30, ...parts);
const time = (text: string) => der(0x17, Buffer.from(text));

/** A revocation list (RFC 5280, section 5) from a CA with a P-256 key. */
function revocationList(ca: Holder, revoked: Holder): string {
  const algorithm = sequence(der(0x06, hex("2a8648ce3d040302")));
  const attribute = (id: string, text = "") => der(0x31, sequence(der(0x06, hex(id)), der(0x0c, Buffer.from(text))));
  const issuer = sequence(attribute("55040a", ca.subject.organization), attribute("550403", ca.subject.commonName));
  const [from, to] = [time("200101000000Z"), time("491231000000Z")];
  // Deno leaves out the leading zero.
  const serial = new X509Certificate(revoked.cert).serialNumber.replace(/^1/, "01");
  const entry = sequence(der(0x02, hex(serial)), from);
  const content = sequence(algorithm, issuer, from, to, sequence(entry));
  const list = sequence(content, algorithm, der(0x03, hex("00"), sign("sha256", content, ca.privateKey)));
  return `-----BEGIN X509 CRL-----\n${
    list.toString("base64").replace(/.{64}(?!$)/g, "$&\n")
  }\n-----END X509 CRL-----\n`;
}

export function writePostgresCertificates(folder: string): void {
  const isCa = extension("551d13", sequence(der(0x01, hex("ff"))));
  const root = authority("root", undefined, { extensions: [isCa] });
  const other = authority("other");
  const revoked = leaf(root);
  // Postgres does not start with a key that is not its certificate's.
  const { "a version 1 certificate without its key": _, ...refused } = refusedSetups();
  const certificates = {
    trusted: { ...trustedSetups(), "a version 1 certificate": setup(root, leaf(root, { extensions: [] })) },
    refused,
    kept: setup(root, leaf(root)),
    revoked: setup(root, revoked),
    lists: revocationList(other, leaf(other)) + revocationList(root, revoked),
  };
  writeFileSync(join(folder, "postgres_certificates.json"), JSON.stringify(certificates));
}
