import { Buffer } from "node:buffer";
import { createPrivateKey, createPublicKey, X509Certificate } from "node:crypto";
import { readFileSync } from "node:fs";
import { messageOf } from "../../../../ordering/quote.ts";
import { isBytes } from "../../../../ordering/realms.ts";
import { InvalidError } from "../../../errors.ts";
import type { EtcdTls } from "../options.ts";

export interface Certificates {
  readonly ca?: Buffer;
  readonly cert?: Buffer;
  readonly key?: Buffer;
}

/**
 * Reads and checks the certificates as they are now. Left to the handshake, a mistake in them would look like a network
 * failure. No message quotes a path, which may be a key that was pasted in its place.
 */
export function loadCertificates(tls: EtcdTls): Certificates {
  const [ca, cert, key] = (["ca", "cert", "key"] as const).map((name) => loadPem(name, tls));
  if ((cert === undefined) !== (key === undefined)) {
    throw new InvalidError("Give both tls.cert and tls.key, or neither");
  }
  if (!areSound({ ca, cert, key })) {
    throw new InvalidError("The TLS certificates cannot be read, or tls.key does not belong to tls.cert");
  }
  return { ca, cert, key };
}

function loadPem(name: keyof Certificates, tls: EtcdTls): Buffer | undefined {
  const content = tls[name], path = tls[`${name}File`];
  if (content !== undefined && path !== undefined) {
    throw new InvalidError(`Give tls.${name} or tls.${name}File, not both`);
  }
  if (content === undefined && path === undefined) return undefined;
  const isContent = typeof content === "string" || isBytes(content);
  const bytes = path !== undefined ? readPem(name, path) : isContent ? Buffer.from(content) : undefined;
  if (bytes?.includes("-----BEGIN ")) return bytes;
  throw new InvalidError(
    path !== undefined
      ? `etcd's ${name} file is not in PEM format`
      : `tls.${name} must be the content of a PEM file, not its path, which goes in tls.${name}File`,
  );
}

function readPem(name: string, path: string): Buffer {
  if (typeof path !== "string") throw new InvalidError(`tls.${name}File must be a path`);
  try {
    return readFileSync(path);
  } catch (error) {
    const reason = (error as { code?: string }).code ?? messageOf(error).split(/[:,"]/)[0];
    throw new InvalidError(`etcd's ${name} file cannot be read: ${reason}`);
  }
}

function areSound({ ca, cert, key }: Certificates): boolean {
  try {
    if (ca) new X509Certificate(ca);
    if (!cert || !key) return true;
    const publicKeys = [new X509Certificate(cert).publicKey, createPublicKey(createPrivateKey(key))];
    const [certified, owned] = publicKeys.map((one) => one.export({ type: "spki", format: "der" }));
    return certified.equals(owned);
  } catch {
    return false;
  }
}
