/**
 * Makes `node:tls` trust the same servers on every runtime. Each path that opens TLS passes its options through here.
 * `chain.ts` checks what Deno leaves out, and `encoding.ts` reads the parts of a certificate that `node:crypto` hides.
 *
 * @module
 */
import { Buffer } from "node:buffer";
import type { X509Certificate } from "node:crypto";
import tls, { type ConnectionOptions, type DetailedPeerCertificate, type PeerCertificate } from "node:tls";
import { checkChain } from "./chain.ts";
import { certificateFrom, certificatesIn, versionOf } from "./encoding.ts";

type Runtime = { Deno?: { permissions: { querySync(permission: { name: "sys" }): { state: string } } } };
type WithDefaults = { getCACertificates?(): readonly string[] };

/** The `code` of the error that ends a handshake for a certificate that is not version 3. */
export const OLD_VERSION = "ERR_TLS_CERT_VERSION";

const HOW_TO_REISSUE = "Issue it again with a subjectAltName, which makes it version 3: " +
  '`openssl x509 -req ... -extfile <(echo "subjectAltName=DNS:HOST")`';

export interface VerificationOptions {
  /** Takes a version 1 certificate whose chain and dates are good. On Deno, nothing proves that the server has its key. */
  readonly allowVersion1?: boolean;
  /** Trusts a CA that is not a root, as Go does. The default is `true`. Deno always does. */
  readonly allowIntermediateCa?: boolean;
}

/**
 * Adds the checks to the options of `tls.connect`. They run at the end of the handshake, with the check of the name,
 * and a failure is the socket's error. They change nothing where `rejectUnauthorized` is `false`.
 */
export function withVerification(
  options: ConnectionOptions,
  verification: VerificationOptions = {},
): ConnectionOptions {
  const { allowVersion1 = false, allowIntermediateCa = true } = verification;
  if (options.rejectUnauthorized === false) return options;
  if (!(globalThis as Runtime).Deno) {
    return { ...options, allowPartialTrustChain: allowIntermediateCa } as ConnectionOptions;
  }
  const checkName = options.checkServerIdentity ?? tls.checkServerIdentity;
  function checkServerIdentity(host: string, peer: PeerCertificate): Error | undefined {
    try {
      checkPeer(peer, options.ca, allowVersion1);
    } catch (error) {
      return error as Error;
    }
    return checkName(host, peer);
  }
  return { ...options, checkServerIdentity };
}

/**
 * When Deno's verifier cannot parse a certificate, as with any of version 1, it only compares the names in the chain.
 * If that is the server's own, it also skips the proof that the server has the key (denoland/deno#36248).
 */
function checkPeer(peer: PeerCertificate, ca: ConnectionOptions["ca"], allowVersion1: boolean): void {
  const [leaf, ...others] = chainOf(peer).map(certificateFrom);
  checkVersion(leaf, allowVersion1);
  const intermediates = others.filter((certificate) => certificate !== undefined);
  const authorities = ca ? [ca].flat().flatMap(certificatesIn) : defaultAuthoritiesFor([leaf, ...intermediates]);
  // Deno compares names only with authorities that it was given as text, so without any its verdict is a real one.
  if (!ca && authorities.length === 0 && versionOf(leaf) === 3) return;
  checkChain(leaf, intermediates, authorities);
}

/** Throws unless the handshake proved that the server has its certificate's key, whoever issued that. */
export function checkProofOfKey(peer: PeerCertificate, { allowVersion1 = false }: VerificationOptions): void {
  if ((globalThis as Runtime).Deno) checkVersion(certificateFrom(Buffer.from(peer.raw)), allowVersion1);
}

function checkVersion(leaf: X509Certificate | undefined, allowVersion1: boolean): asserts leaf {
  if (!leaf) throw new Error("the server's certificate is not well formed");
  const version = versionOf(leaf);
  if (version === 3 || (version === 1 && allowVersion1)) return;
  const message = `the server's certificate is X.509 version ${version}, which Deno cannot verify. ${HOW_TO_REISSUE}`;
  throw Object.assign(new Error(message), { code: OLD_VERSION });
}

/** The server's certificate, and then the others that it sent. A root is its own issuer. */
function chainOf(peer: PeerCertificate): Buffer[] {
  const chain = new Set<PeerCertificate>();
  let next = peer;
  while (next?.raw && !chain.has(next)) {
    chain.add(next);
    next = (next as DetailedPeerCertificate).issuerCertificate;
  }
  return [...chain].map(({ raw }) => Buffer.from(raw));
}

const parsedDefaults = new WeakMap<readonly string[], X509Certificate[]>();

/** The process's authorities that the chain names. A program may have set them, with `setDefaultCACertificates`. */
function defaultAuthoritiesFor(chain: X509Certificate[]): X509Certificate[] {
  const mayList = (globalThis as Runtime).Deno!.permissions.querySync({ name: "sys" }).state === "granted";
  const texts = mayList ? (tls as WithDefaults).getCACertificates?.() : undefined;
  if (!texts) return [];
  const authorities = parsedDefaults.get(texts) ?? texts.flatMap(certificatesIn);
  parsedDefaults.set(texts, authorities);
  const issuers = new Set(chain.map(({ issuer }) => issuer));
  return authorities.filter(({ subject }) => issuers.has(subject));
}
