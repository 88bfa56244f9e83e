/** Checks that a chain of signatures leads from a certificate to a trusted authority, and that all of it is in date. */
import { constants, verify, type X509Certificate } from "node:crypto";
import { signatureOf, versionOf } from "./encoding.ts";

/** A server chooses how many certificates it sends, and each may cost a signature check against every other. */
const MOST_INTERMEDIATES = 16;

/** Throws unless `leaf` is one of the `authorities`, or one of them signed it, directly or through `intermediates`. */
export function checkChain(
  leaf: X509Certificate,
  intermediates: X509Certificate[],
  authorities: X509Certificate[],
): void {
  if (!isInDate(leaf)) {
    throw new Error(`the server's certificate is valid only from ${leaf.validFrom} to ${leaf.validTo}`);
  }
  if (authorities.some(({ raw }) => raw.equals(leaf.raw))) return;

  const candidates = intermediates.slice(0, MOST_INTERMEDIATES).filter(maySign);
  // A set's loop also visits what is added during it.
  const reached = new Set([leaf]);
  for (const certificate of reached) {
    if (authorities.some((authority) => isSignedBy(certificate, authority))) return;
    for (const candidate of candidates) {
      if (!reached.has(candidate) && isSignedBy(certificate, candidate)) reached.add(candidate);
    }
  }
  throw new Error("unable to verify the server's certificate: no trusted CA signed it, or a valid issuer of it");
}

function isInDate({ validFrom, validTo }: X509Certificate): boolean {
  const now = Date.now();
  return Date.parse(validFrom) <= now && now <= Date.parse(validTo);
}

function maySign(intermediate: X509Certificate): boolean {
  return versionOf(intermediate) === 3 && intermediate.ca && isInDate(intermediate);
}

function isSignedBy(certificate: X509Certificate, issuer: X509Certificate): boolean {
  if (certificate.issuer !== issuer.subject) return false;
  try {
    // Deno's `X509Certificate.verify` knows only some pairs of curve and digest, and no RSA-PSS.
    const signed = signatureOf(certificate);
    if (!signed) return certificate.verify(issuer.publicKey);
    const { digest, saltLength, content, signature } = signed;
    const padding = saltLength ? { padding: constants.RSA_PKCS1_PSS_PADDING, saltLength } : {};
    return verify(digest, content, { key: issuer.publicKey, ...padding }, signature);
  } catch {
    return false;
  }
}
