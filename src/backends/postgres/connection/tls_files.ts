/** Reads the certificates, keys and revocation lists that a URL names. */
import type { Buffer } from "node:buffer";
import { createPrivateKey, type KeyObject, type PrivateKeyInput, X509Certificate } from "node:crypto";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { createSecureContext, type SecureContextOptions } from "node:tls";
import { certificatesIn } from "../../../../ordering/tls/encoding.ts";
import { invalid } from "../url/errors.ts";
import { linesOf, readBytes, unreadable, unusable } from "../url/files.ts";
import { choiceOf } from "../url/parameters.ts";
import type { PostgresUrl } from "../url/url.ts";

/** The names that `openssl rehash` gives to revocation lists. */
const HASHED_CRL = /^[0-9a-f]{8}\.r\d+$/;
const PEM_KEY = /-----BEGIN ([A-Z ]*PRIVATE KEY)-----[^]+?-----END \1-----/;

/** Paths, but for the passphrase of the key. */
export interface TlsFiles {
  readonly ca?: string;
  readonly crl?: string;
  readonly crlFolder?: string;
  readonly pair?: { readonly cert: string; readonly key: string };
  /** A certificate and its key in one PKCS #12 file. */
  readonly identity?: string;
  readonly passphrase?: string;
}

export function tlsFilesOf(url: PostgresUrl): TlsFiles {
  const { sslrootcert, sslcert, sslkey, sslidentity } = url;
  const hasPrismaCa = namesCaAsPrismaDoes(url);
  const ca = hasPrismaCa ? sslcert : sslrootcert;
  const trust = { ca: ca === "system" ? undefined : ca, crl: url.sslcrl, crlFolder: url.sslcrldir };
  const certificateMode = choiceOf(url, "sslcertmode", ["disable", "allow", "require"]);
  if (certificateMode === "disable") return trust;

  if (!hasPrismaCa && !sslcert !== !sslkey) throw invalid("needs both sslcert and sslkey, or neither");
  if (sslkey && sslidentity) throw invalid("needs sslkey or sslidentity, but not both");
  if (certificateMode === "require" && !sslkey && !sslidentity) {
    throw invalid("has sslcertmode=require, which needs sslcert and sslkey");
  }
  const pair = sslcert && sslkey ? { cert: sslcert, key: sslkey } : undefined;
  return { ...trust, pair, identity: sslidentity, passphrase: url.sslpassword };
}

/** To Prisma, `sslcert` is the server's CA. In libpq it is the client's certificate, which is no use without a key. */
function namesCaAsPrismaDoes({ sslcert, sslkey, sslrootcert, sslaccept, sslidentity }: PostgresUrl): boolean {
  if (!sslcert || sslkey || sslrootcert) return false;
  return Boolean(sslaccept ?? sslidentity) || certificatesIn(readCertificates("sslcert", sslcert))[0]?.ca === true;
}

export function readTlsFiles({ ca, crl, crlFolder, pair, identity, passphrase }: TlsFiles): SecureContextOptions {
  return {
    ...ca && { ca: readAuthorities(ca) },
    ...(crl ?? crlFolder) && { crl: readRevocationLists(crl, crlFolder) },
    ...pair && readPair(pair.cert, pair.key, passphrase),
    ...identity && readIdentity(identity, passphrase),
  };
}

function readAuthorities(path: string): string {
  const pem = readCertificates("sslrootcert", path);
  // Given an empty text, the runtime would trust the system's authorities.
  if (certificatesIn(pem).length === 0) throw unusable("sslrootcert", "holds no certificate");
  return pem;
}

/** Gives PEM text, also for a DER file. */
function readCertificates(parameter: string, path: string): string {
  const bytes = readBytes(parameter, path);
  const text = textOf(bytes);
  if (text.includes("-----BEGIN ") || bytes.length === 0) return text;
  try {
    return new X509Certificate(bytes).toString();
  } catch {
    throw unusable(parameter, "holds no certificate");
  }
}

function readPair(certPath: string, keyPath: string, passphrase: string | undefined): SecureContextOptions {
  const cert = readCertificates("sslcert", certPath);
  // Two empty files, as an optional secret leaves them, mean no certificate.
  if (cert === "" && readBytes("sslkey", keyPath).length === 0) return {};
  const [certificate] = certificatesIn(cert);
  if (!certificate) throw unusable("sslcert", "holds no certificate");
  const key = readKey(keyPath, passphrase);
  if (!certificate.checkPrivateKey(key)) throw unusable("sslkey", "holds a key that does not belong to sslcert");
  return { cert, key: key.export({ type: "pkcs8", format: "pem" }) };
}

function readKey(path: string, passphrase = ""): KeyObject {
  const bytes = readBytes("sslkey", path);
  // Deno reads only the first block, but a certificate or a curve's parameters may come before the key.
  const [pem] = PEM_KEY.exec(textOf(bytes)) ?? [];
  // Of the DER forms only PKCS #8 can be encrypted, and Deno refuses a passphrase for the others.
  const der = { key: bytes, format: "der" } as const;
  const readings: PrivateKeyInput[] = pem
    ? [{ key: pem, passphrase }]
    : [{ ...der, type: "pkcs8", passphrase }, { ...der, type: "pkcs1" }, { ...der, type: "sec1" }];
  for (const reading of readings) {
    try {
      return createPrivateKey(reading);
    } catch { /* it may be of the next type */ }
  }
  throw unusable("sslkey", "holds no private key, or one that sslpassword does not unlock");
}

function readIdentity(path: string, passphrase: string | undefined): SecureContextOptions {
  const identity = { pfx: readBytes("sslidentity", path), passphrase };
  try {
    createSecureContext(identity);
  } catch {
    throw unusable("sslidentity", "is not PKCS #12 that the runtime can read, or sslpassword does not unlock it");
  }
  return identity;
}

/** One text for each list, since Node reads only the first from a text. */
function readRevocationLists(file: string | undefined, folder: string | undefined): string[] {
  const texts = [
    ...file ? [textOf(readBytes("sslcrl", file))] : [],
    ...folder ? hashedListsIn(folder).map((path) => textOf(readBytes("sslcrldir", path))) : [],
  ];
  const lists = texts.join("\n").match(/-----BEGIN X509 CRL-----[^-]+-----END X509 CRL-----/g);
  if (!lists) throw unusable(file ? "sslcrl" : "sslcrldir", "holds no revocation list in PEM form");
  return lists;
}

function hashedListsIn(folder: string): string[] {
  try {
    return readdirSync(folder).filter((name) => HASHED_CRL.test(name)).map((name) => join(folder, name));
  } catch (cause) {
    throw unreadable("sslcrldir", cause);
  }
}

/** A certificate that was pasted from a page or from YAML has spaces around its lines. */
function textOf(bytes: Buffer): string {
  return linesOf(bytes).map((line) => line.trim()).join("\n");
}
