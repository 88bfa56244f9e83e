import { Buffer } from "node:buffer";
import { generateKeyPairSync, type KeyObject, randomBytes, randomUUID, sign } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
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

type CertificateFiles = Pick<Certificates, "caPath" | "certPath" | "keyPath">;

/** Reads what the files hold now. */
export function readCertificates({ caPath, certPath, keyPath }: CertificateFiles): Certificates {
  const [ca, cert, key] = [caPath, certPath, keyPath].map((path) => readFileSync(path, "utf8"));
  return { ca, cert, key, caPath, certPath, keyPath };
}

/** Writes `certificates` to files of their own, whose paths start with `prefix`. */
export function copyCertificates({ ca, cert, key }: Certificates, prefix: string): Certificates {
  const files = { caPath: `${prefix}-ca.pem`, certPath: `${prefix}-cert.pem`, keyPath: `${prefix}-key.pem` };
  writePem(files.caPath, ca);
  writePem(files.certPath, cert);
  writePem(files.keyPath, key);
  return { ca, cert, key, ...files };
}

function writePem(path: string, pem: string): void {
  writeFileSync(path, pem, { mode: 0o600 });
}

const newKeys = () => generateKeyPairSync("ec", { namedCurve: "P-256" });
const newIssuer = () => ({
  subject: { organization: "Ratchet tests", commonName: `CA ${randomUUID()}` },
  ...newKeys(),
});

/** A private CA whose certificates are good for loopback servers and for their clients. */
export class CertificateAuthority {
  readonly #directory: string;
  readonly #caPath: string;
  readonly #issued = new Map<CertificateFiles, Subject>();
  #issuer = newIssuer();

  constructor(directory: string) {
    this.#directory = directory;
    this.#caPath = this.#newPath();
    this.#writeRoot();
  }

  issue(subject: Subject): Certificates {
    const files = { caPath: this.#caPath, certPath: this.#newPath(), keyPath: this.#newPath() };
    this.#issued.set(files, subject);
    this.#writeLeaf(subject, files);
    return readCertificates(files);
  }

  /** Becomes a wholly new CA, and issues every certificate again, with a new key, over its old files. */
  rotate(): void {
    this.#issuer = newIssuer();
    this.#writeRoot();
    this.#issued.forEach((subject, files) => this.#writeLeaf(subject, files));
  }

  #writeRoot(): void {
    writePem(this.#caPath, this.#sign(this.#issuer.subject, this.#issuer.publicKey, authorityExtensions()));
  }

  #writeLeaf(subject: Subject, { certPath, keyPath }: CertificateFiles): void {
    const { publicKey, privateKey } = newKeys();
    writePem(certPath, this.#sign(subject, publicKey, leafExtensions()));
    writePem(keyPath, privateKey.export({ type: "pkcs8", format: "pem" }).toString());
  }

  #sign(subject: Subject, publicKey: KeyObject, extensions: Buffer[]): string {
    const ecdsaWithSha256 = sequence(oid("2a8648ce3d040302"));
    const version3 = der(0xa0, der(0x02, hex("02")));
    const serial = der(0x02, hex("01"), randomBytes(8));
    const content = sequence(
      version3,
      serial,
      ecdsaWithSha256,
      name(this.#issuer.subject),
      sequence(time(Date.now() - DAY_MS), time(Date.now() + 30 * DAY_MS)),
      name(subject),
      publicKey.export({ type: "spki", format: "der" }),
      der(0xa3, sequence(...extensions)),
    );
    const signature = der(0x03, hex("00"), sign("sha256", content, this.#issuer.privateKey));
    const lines = sequence(content, ecdsaWithSha256, signature).toString("base64").match(/.{1,64}/g)!;
    return ["-----BEGIN CERTIFICATE-----", ...lines, "-----END CERTIFICATE-----", ""].join("\n");
  }

  #newPath(): string {
    return join(this.#directory, `${randomUUID()}.pem`);
  }
}
