/** What the URL asks of TLS. */
import type { ConnectionOptions, SecureVersion } from "node:tls";
import { withVerification } from "../../../../ordering/tls/verification.ts";
import { isUnixSocket } from "../url/addresses.ts";
import { invalid } from "../url/errors.ts";
import { choiceOf, sourceOf } from "../url/parameters.ts";
import { SSL_MODES, type SslMode, strictestMode } from "../url/ssl_mode.ts";
import type { PostgresUrl } from "../url/url.ts";
import { readTlsFiles, type TlsFiles, tlsFilesOf } from "./tls_files.ts";

const VERSIONS = ["TLSv1", "TLSv1.1", "TLSv1.2", "TLSv1.3"] as const;

/** How connections are secured. */
export interface Tls {
  /** Whether to do without, if the server has no TLS. */
  readonly isOptional: boolean;
  /** Whether the handshake starts at once, without asking the server first. */
  readonly isDirect: boolean;
  /** Whether the handshake tells the server which name was dialled. */
  readonly sendsName: boolean;
  readonly allowsVersion1: boolean;
  /** The options of `tls.connect`. It reads the files anew, so that the next connection uses a renewed certificate. */
  load(): ConnectionOptions;
}

export function checkTls(url: PostgresUrl, allowsVersion1: boolean): Tls | undefined {
  refuseOtherProtection(url);
  const mode = modeOf(url);
  if (mode === "disable") return undefined;
  const files = tlsFilesOf(url);
  const verifies = mode !== "no-verify" && (mode.startsWith("verify") || Boolean(url.sslrootcert ?? files.ca));
  // Anyone can get a certificate from one of the system's authorities, so there only the name proves anything.
  const checksName = mode === "verify-full" || !files.ca;
  const used = verifies ? files : { ...files, ca: undefined, crl: undefined, crlFolder: undefined };
  refuseUncheckedRevocation(used);
  const fixed: ConnectionOptions = {
    rejectUnauthorized: verifies,
    ...!checksName && { checkServerIdentity: () => undefined },
    ...versionsOf(url),
  };
  const load = () => withVerification({ ...fixed, ...readTlsFiles(used) }, { allowVersion1: allowsVersion1 });
  load();
  return {
    isOptional: mode === "allow" || mode === "prefer",
    isDirect: url.sslnegotiation === "direct",
    sendsName: choiceOf(url, "sslsni", ["0", "1"]) !== "0",
    allowsVersion1,
    load,
  };
}

/** As in libpq, except that a CA and no mode ask for `verify-full`. Other parameters can only make a mode stricter. */
function modeOf(url: PostgresUrl): SslMode {
  const ssl = choiceOf(url, "ssl", ["true", "false", "1", "0", ...SSL_MODES]);
  const isOff = ssl === "false" || ssl === "0" || ssl === "disable";
  const byDefault = isOff ? "disable" : url.sslrootcert ? "verify-full" : "prefer";
  const modes: string[] = [choiceOf(url, "sslmode", SSL_MODES) ?? byDefault];
  if (ssl && !isOff) modes.push(ssl === "true" || ssl === "1" ? "require" : ssl);
  if (choiceOf(url, "requiressl", ["0", "1"]) === "1") modes.push("require");
  if (choiceOf(url, "sslnegotiation", ["postgres", "direct"]) === "direct") modes.push("require");
  if (choiceOf(url, "sslaccept", ["strict", "accept_invalid_certs"]) === "strict") modes.push("verify-full");
  return strictestMode(...modes);
}

function versionsOf(url: PostgresUrl): { minVersion?: SecureVersion; maxVersion?: SecureVersion } {
  const min = choiceOf(url, "ssl_min_protocol_version", VERSIONS);
  const max = choiceOf(url, "ssl_max_protocol_version", VERSIONS.slice(2));
  if (min === "TLSv1.3" && max === "TLSv1.2") throw invalid("has a minimum version of TLS that is above its maximum");
  // A lower minimum leaves the runtime's own in place, which is 1.2.
  return { ...min === "TLSv1.3" && { minVersion: min }, ...max && { maxVersion: max } };
}

function refuseOtherProtection(url: PostgresUrl): void {
  const needsGss = choiceOf(url, "gssencmode", ["disable", "prefer", "require"]) === "require";
  if (needsGss && !url.addresses.every(isUnixSocket)) {
    throw invalid(`demands GSSAPI with ${sourceOf("gssencmode")}, which npm:pg lacks. Use sslmode=verify-full`);
  }
  if (url.requirepeer && url.addresses.some(isUnixSocket)) {
    const advice = "Remove it, and keep the socket in a folder to which only the server may write";
    throw invalid(`has ${sourceOf("requirepeer")}, but the runtime cannot tell who owns a socket. ${advice}`);
  }
}

/** Deno takes the `crl` option, and then trusts a revoked certificate all the same. */
function refuseUncheckedRevocation({ crl, crlFolder }: TlsFiles): void {
  if (!("Deno" in globalThis) || !(crl ?? crlFolder)) return;
  const source = sourceOf(crl ? "sslcrl" : "sslcrldir");
  throw invalid(`has ${source}, but Deno cannot check revocation lists. Remove it, or run on Node`);
}
