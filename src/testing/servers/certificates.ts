import { randomUUID } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { authorityExtensions, leafExtensions, newKeys, signCertificate, type Subject } from "./x509.ts";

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
    const { subject, publicKey } = this.#issuer;
    writePem(this.#caPath, signCertificate({ subject, publicKey, extensions: authorityExtensions() }, this.#issuer));
  }

  #writeLeaf(subject: Subject, { certPath, keyPath }: CertificateFiles): void {
    const { publicKey, privateKey } = newKeys();
    writePem(certPath, signCertificate({ subject, publicKey, extensions: leafExtensions() }, this.#issuer));
    writePem(keyPath, privateKey.export({ type: "pkcs8", format: "pem" }).toString());
  }

  #newPath(): string {
    return join(this.#directory, `${randomUUID()}.pem`);
  }
}
