import { Buffer } from "node:buffer";
import { generateKeyPairSync, type KeyObject, randomBytes, randomUUID, sign } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";

/** A certificate, its key and the private CA that signed it, as PEM text and as files. */
export interface Certificates {
  /** The CA's certificate. */
  ca: string;
  /** The holder's certificate. */
  cert: string;
  /** The holder's private key. */
  key: string;
  /** The file that holds `ca`. */
  caPath: string;
  /** The file that holds `cert`. */
  certPath: string;
  /** The file that holds `key`. */
  keyPath: string;
}

/** A certificate's subject. Servers take the common name for the user, and Kubernetes the organization for a group. */
export interface Subject {
  commonName?: string;
  organization: string;
}

const DAY_MS = 86_400_000;

// A minimal DER and X.509 (RFC 5280) encoder, because Node can sign but cannot make a certificate.
function der(tag: number, ...parts: Uint8Array[]): Buffer {
  const body = Buffer.concat(parts);
  const size = body.length;
  const length = size < 0x80 ? [size] : size < 0x100 ? [0x81, size] : [0x82, size >> 8, size & 0xff];
  return Buffer.concat([Uint8Array.of(tag, ...length), body]);
}
const hex = (digits: string) => Buffer.from(digits, "hex");
const sequence = (...parts: Uint8Array[]) => der(0x30, ...parts);
const oid = (digits: string) => der(0x06, hex(digits));
const time = (ms: number) => der(0x17, Buffer.from(new Date(ms).toISOString().replace(/^\d\d|[-:T]|\.\d+/g, "")));
const attribute = (id: string, text: string) => der(0x31, sequence(oid(id), der(0x0c, Buffer.from(text))));
const extension = (id: string, value: Uint8Array) => sequence(oid(id), der(0x04, value));

function name({ commonName, organization }: Subject): Buffer {
  return sequence(attribute("55040a", organization), ...commonName ? [attribute("550403", commonName)] : []);
}

function authorityExtensions(): Buffer[] {
  const isAuthority = extension("551d13", sequence(der(0x01, hex("ff"))));
  const signsCertificates = extension("551d0f", der(0x03, hex("0204")));
  return [isAuthority, signsCertificates];
}

function leafExtensions(): Buffer[] {
  const serverAndClient = extension("551d25", sequence(oid("2b06010505070301"), oid("2b06010505070302")));
  const addresses = [hex("7f000001"), hex("1".padStart(32, "0"))].map((address) => der(0x87, address));
  const loopbackNames = extension("551d11", sequence(der(0x82, Buffer.from("localhost")), ...addresses));
  return [serverAndClient, loopbackNames];
}

/** A private CA whose certificates are good for loopback servers and for their clients. */
export class CertificateAuthority {
  readonly #directory: string;
  readonly #subject: Subject = { organization: "Ratchet tests", commonName: `CA ${randomUUID()}` };
  readonly #keys = generateKeyPairSync("ec", { namedCurve: "P-256" });
  readonly #ca = this.#sign(this.#subject, this.#keys.publicKey, authorityExtensions());
  readonly #caPath: string;

  constructor(directory: string) {
    this.#directory = directory;
    this.#caPath = this.#write(this.#ca);
  }

  issue(subject: Subject): Certificates {
    const { publicKey, privateKey } = generateKeyPairSync("ec", { namedCurve: "P-256" });
    const cert = this.#sign(subject, publicKey, leafExtensions());
    const key = privateKey.export({ type: "pkcs8", format: "pem" }).toString();
    return { ca: this.#ca, cert, key, caPath: this.#caPath, certPath: this.#write(cert), keyPath: this.#write(key) };
  }

  #sign(subject: Subject, publicKey: KeyObject, extensions: Buffer[]): string {
    const ecdsaWithSha256 = sequence(oid("2a8648ce3d040302"));
    const version3 = der(0xa0, der(0x02, hex("02")));
    const serial = der(0x02, hex("01"), randomBytes(8));
    const content = sequence(
      version3,
      serial,
      ecdsaWithSha256,
      name(this.#subject),
      sequence(time(Date.now() - DAY_MS), time(Date.now() + 30 * DAY_MS)),
      name(subject),
      publicKey.export({ type: "spki", format: "der" }),
      der(0xa3, sequence(...extensions)),
    );
    const signature = der(0x03, hex("00"), sign("sha256", content, this.#keys.privateKey));
    const lines = sequence(content, ecdsaWithSha256, signature).toString("base64").match(/.{1,64}/g)!;
    return ["-----BEGIN CERTIFICATE-----", ...lines, "-----END CERTIFICATE-----", ""].join("\n");
  }

  #write(pem: string): string {
    const path = join(this.#directory, `${randomUUID()}.pem`);
    writeFileSync(path, pem, { mode: 0o600 });
    return path;
  }
}
