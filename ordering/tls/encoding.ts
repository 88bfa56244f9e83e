/** Reads certificates (RFC 5280) from PEM and DER. */
import { Buffer } from "node:buffer";
import { X509Certificate } from "node:crypto";

const SEQUENCE = 0x30;
const BIT_STRING = 0x03;
/** The tag of the version field, which version 1 leaves out. */
const VERSION = 0xa0;
const PEM_BLOCK = /-----BEGIN (?:TRUSTED |X509 )?CERTIFICATE-----([^-]+)-----END/g;

/** By the encoded algorithm identifier. */
const ECDSA_DIGESTS: Record<string, string | undefined> = {
  "06082a8648ce3d040302": "sha256",
  "06082a8648ce3d040303": "sha384",
  "06082a8648ce3d040304": "sha512",
};

/** RSA-PSS, with a salt as long as the digest. Its identifier names the digest twice, and then that length. */
const PSS =
  /^06092a864886f70d01010a3034a00f(300d060960864801650304020[123]0500)a11c301a06092a864886f70d010108\1a2030201(20|30|40)$/;

interface Element {
  readonly tag: number;
  readonly body: Buffer;
  /** The body with its tag and length. */
  readonly whole: Buffer;
}

/** The certificates in PEM text. One that cannot be read is passed over, as the runtime passes over it. */
export function certificatesIn(pem: string | Uint8Array): X509Certificate[] {
  const text = typeof pem === "string" ? pem : Buffer.from(pem).toString();
  return [...text.matchAll(PEM_BLOCK)].flatMap(([, base64]) => {
    try {
      // OpenSSL's trust settings may follow the certificate.
      return new X509Certificate(firstElement(Buffer.from(base64, "base64")).whole);
    } catch {
      return [];
    }
  });
}

/**
 * A certificate that a server sent, unless it is not well formed. No signature covers its outer layer, so anyone can
 * bend that until a strict parser gives up while a lenient one does not.
 */
export function certificateFrom(der: Buffer): X509Certificate | undefined {
  try {
    const { content, algorithm, signature } = partsOf(der);
    const signedAlgorithm = elementsIn(content.body).find(({ tag }) => tag === SEQUENCE);
    if (!signedAlgorithm?.whole.equals(algorithm.whole)) return undefined;
    if (signature.tag !== BIT_STRING || signature.body[0] !== 0) return undefined;
    // The constructor would prefer PEM text that is hidden inside.
    const certificate = new X509Certificate(der);
    return certificate.raw.equals(der) ? certificate : undefined;
  } catch {
    return undefined;
  }
}

export function versionOf({ raw }: X509Certificate): number {
  const { tag, body } = firstElement(partsOf(raw).content.body);
  return tag === VERSION ? firstElement(body).body[0] + 1 : 1;
}

/** What was signed and how, if it was by ECDSA or by RSA-PSS. Only the second has a salt. */
export function signatureOf(
  { raw }: X509Certificate,
): { digest: string; saltLength?: number; content: Buffer; signature: Buffer } | undefined {
  const { content, algorithm, signature } = partsOf(raw);
  const signed = { content: content.whole, signature: signature.body.subarray(1) };
  const identifier = algorithm.body.toString("hex");
  const digest = ECDSA_DIGESTS[identifier];
  if (digest) return { ...signed, digest };
  const salt = PSS.exec(identifier)?.[2];
  if (!salt) return undefined;
  const saltLength = parseInt(salt, 16);
  return { ...signed, digest: `sha${saltLength * 8}`, saltLength };
}

function partsOf(der: Buffer): { content: Element; algorithm: Element; signature: Element } {
  const { tag, body, whole } = firstElement(der);
  const parts = elementsIn(body);
  if (tag !== SEQUENCE || whole.length !== der.length || parts.length !== 3) throw new RangeError("not a certificate");
  const [content, algorithm, signature] = parts;
  return { content, algorithm, signature };
}

function elementsIn(bytes: Buffer): Element[] {
  const elements = [];
  let offset = 0;
  while (offset < bytes.length) {
    const element = firstElement(bytes.subarray(offset));
    elements.push(element);
    offset += element.whole.length;
  }
  return elements;
}

/** Takes only the shortest form of a length, and at most two bytes of it, as Deno's verifier does. */
function firstElement(bytes: Buffer): Element {
  const [tag, first] = bytes;
  const lengthBytes = first < 0x80 ? 0 : first - 0x80;
  const length = first < 0x80 ? first : bytes.readUIntBE(2, lengthBytes);
  const shortest = length < 0x80 ? 0 : length < 0x100 ? 1 : 2;
  const start = 2 + lengthBytes;
  if (lengthBytes !== shortest || start + length > bytes.length) throw new RangeError("not DER");
  return { tag, body: bytes.subarray(start, start + length), whole: bytes.subarray(0, start + length) };
}
