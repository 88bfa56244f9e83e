/** A minimal DER and X.509 (RFC 5280) encoder, because Node can sign but cannot make a certificate. */
import { Buffer } from "node:buffer";
import { generateKeyPairSync, type KeyObject, randomBytes, sign } from "node:crypto";

/** A certificate's subject. Servers take the common name for the user, and Kubernetes the organization for a group. */
export interface Subject {
  commonName?: string;
  organization: string;
}

/** What a certificate says. */
export interface Content {
  subject: Subject;
  publicKey: KeyObject;
  /** With none, the certificate is version 1. */
  extensions: Buffer[];
  /** In milliseconds since 1970. The default is from a day ago, for 31 days. */
  validity?: { from: number; to: number };
}

export interface Issuer {
  subject: Subject;
  privateKey: KeyObject;
}

const DAY_MS = 86_400_000;

export function der(tag: number, ...parts: Uint8Array[]): Buffer {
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

/** `id` is the extension's object identifier, as the hexadecimal digits of its encoding. */
export function extension(id: string, value: Uint8Array): Buffer {
  return sequence(oid(id), der(0x04, value));
}

function name({ commonName, organization }: Subject): Buffer {
  return sequence(attribute("55040a", organization), ...commonName ? [attribute("550403", commonName)] : []);
}

export function authorityExtensions(): Buffer[] {
  const isAuthority = extension("551d13", sequence(der(0x01, hex("ff"))));
  const signsCertificates = extension("551d0f", der(0x03, hex("0204")));
  return [isAuthority, signsCertificates];
}

/** For a server on loopback, or a client. */
export function leafExtensions(): Buffer[] {
  const serverAndClient = extension("551d25", sequence(oid("2b06010505070301"), oid("2b06010505070302")));
  const addresses = [hex("7f000001"), hex("1".padStart(32, "0"))].map((address) => der(0x87, address));
  const loopbackNames = extension("551d11", sequence(der(0x82, Buffer.from("localhost")), ...addresses));
  return [serverAndClient, loopbackNames];
}

export function newKeys(): { publicKey: KeyObject; privateKey: KeyObject } {
  return generateKeyPairSync("ec", { namedCurve: "P-256" });
}

/** Gives the certificate as PEM text. */
export function signCertificate({ subject, publicKey, extensions, validity }: Content, issuer: Issuer): string {
  const { from, to } = validity ?? { from: Date.now() - DAY_MS, to: Date.now() + 30 * DAY_MS };
  const { algorithm, digest } = signingOf(issuer.privateKey);
  const serial = der(0x02, hex("01"), randomBytes(8));
  const fields = [
    serial,
    algorithm,
    name(issuer.subject),
    sequence(time(from), time(to)),
    name(subject),
    publicKey.export({ type: "spki", format: "der" }),
  ];
  if (extensions.length > 0) {
    const version3 = der(0xa0, der(0x02, hex("02")));
    fields.unshift(version3);
    fields.push(der(0xa3, sequence(...extensions)));
  }
  const content = sequence(...fields);
  const signature = der(0x03, hex("00"), sign(digest, content, issuer.privateKey));
  return toPem(sequence(content, algorithm, signature));
}

function signingOf({ asymmetricKeyType }: KeyObject): { algorithm: Buffer; digest: string | null } {
  if (asymmetricKeyType === "ed25519") return { algorithm: sequence(oid("2b6570")), digest: null };
  const rsa = sequence(oid("2a864886f70d01010b"), der(0x05));
  const ecdsa = sequence(oid("2a8648ce3d040302"));
  return { algorithm: asymmetricKeyType === "rsa" ? rsa : ecdsa, digest: "sha256" };
}

function toPem(certificate: Buffer): string {
  const lines = certificate.toString("base64").match(/.{1,64}/g)!;
  return ["-----BEGIN CERTIFICATE-----", ...lines, "-----END CERTIFICATE-----", ""].join("\n");
}
