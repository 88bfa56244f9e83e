// Certificates for a server on loopback, good and bad, to show to every client that opens TLS.
import type { KeyObject } from "node:crypto";
import {
  authorityExtensions,
  type Content,
  leafExtensions,
  newKeys,
  signCertificate,
} from "../../src/testing/servers/x509.ts";

const DAY_MS = 86_400_000;
export const EXPIRED = { from: Date.now() - 9 * DAY_MS, to: Date.now() - DAY_MS };
export const NOT_YET_VALID = { from: Date.now() + DAY_MS, to: Date.now() + 9 * DAY_MS };

export interface Holder {
  subject: Content["subject"];
  privateKey: KeyObject;
  /** As PEM text, like `key`. */
  cert: string;
  key: string;
}

/** What a server shows, and the CA that its client is given. All are PEM text. */
export interface Setup {
  ca: string;
  cert: string;
  key: string;
}

type Changes = Partial<Pick<Content, "extensions" | "validity">> & { keys?: ReturnType<typeof newKeys> };

function issue(commonName: string, issuer: Holder | undefined, changes: Changes): Holder {
  const subject = { organization: "Ratchet tests", commonName };
  const { publicKey, privateKey } = changes.keys ?? newKeys();
  const cert = signCertificate({ subject, publicKey, extensions: [], ...changes }, issuer ?? { subject, privateKey });
  return { subject, privateKey, cert, key: privateKey.export({ type: "pkcs8", format: "pem" }).toString() };
}

/** A CA, which is a root unless it has an issuer. `extensions: []` makes it version 1. */
export function authority(name = "root", issuer?: Holder, changes: Changes = {}) {
  return issue(name, issuer, { extensions: authorityExtensions(), ...changes });
}

/** A certificate for localhost and its addresses. `extensions: []` makes it version 1, which names only localhost. */
export function leaf(issuer: Holder | undefined, changes: Changes = {}) {
  return issue("localhost", issuer, { extensions: leafExtensions(), ...changes });
}

export function setup(ca: Holder, server: Holder, ...sentAlong: Holder[]): Setup {
  return { ca: ca.cert, cert: [server, ...sentAlong].map(({ cert }) => cert).join(""), key: server.key };
}

/** Servers that kubectl and etcdctl trust. */
export function trustedSetups(): Record<string, Setup> {
  const root = authority();
  const intermediate = authority("intermediate", root);
  const oldRoot = authority("root", undefined, { extensions: [] });
  const selfSigned = leaf(undefined);
  return {
    "a certificate from the CA": setup(root, leaf(root)),
    "a chain through an intermediate": setup(root, leaf(intermediate), intermediate, root),
    "a CA that is an intermediate": setup(intermediate, leaf(intermediate)),
    "a root of version 1": setup(oldRoot, leaf(oldRoot), oldRoot),
    "a self-signed certificate that is given as the CA": setup(selfSigned, selfSigned),
  };
}

/** Servers that no client may trust. Only Deno's server starts with a key that is not its certificate's. */
export function refusedSetups(): Record<string, Setup> {
  const root = authority();
  const namesake = authority();
  const version1 = { extensions: [] };
  const oldIntermediate = authority("intermediate", namesake, version1);
  const wrongKey = leaf(root).key;
  return {
    "a foreign certificate": setup(root, leaf(namesake)),
    "an expired certificate": setup(root, leaf(root, { validity: EXPIRED })),
    "a foreign version 1 certificate": setup(root, leaf(namesake, version1)),
    "an expired version 1 certificate": setup(root, leaf(root, { ...version1, validity: EXPIRED })),
    "a version 1 certificate without its key": { ...setup(root, leaf(root, version1)), key: wrongKey },
    "a foreign version 1 intermediate": setup(root, leaf(oldIntermediate), oldIntermediate),
  };
}
