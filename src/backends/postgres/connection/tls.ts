import { readFileSync } from "node:fs";
import type { ConnectionOptions } from "node:tls";
import { InvalidError } from "../../../errors.ts";
import { invalid, type PostgresUrl } from "./url.ts";

const MODES = ["disable", "allow", "prefer", "require", "verify-ca", "verify-full"];

/** How connections are secured. */
export interface Tls {
  /** Whether to do without, if the server has no TLS. */
  readonly isOptional: boolean;
  /** Reads the files anew, so that a renewed certificate is used for the next connection. */
  load(): ConnectionOptions;
}

/** Gives `sslmode` the meaning that it has in libpq, except that naming a CA and no mode asks for `verify-full`. */
export function checkTls({ sslmode, sslrootcert, sslcert, sslkey }: PostgresUrl): Tls | undefined {
  const mode = sslmode ?? (sslrootcert ? "verify-full" : "prefer");
  if (!MODES.includes(mode)) throw invalid(`has an sslmode that is not one of ${MODES.join(", ")}`);
  if (mode === "disable") return undefined;
  if (!sslcert !== !sslkey) throw invalid("needs both sslcert and sslkey, or neither");
  const ca = sslrootcert === "system" ? undefined : sslrootcert;
  // Anyone can get a certificate from one of the system's authorities, so there only the name proves anything.
  const checksName = mode === "verify-full" || !ca;
  const load = () => ({
    rejectUnauthorized: mode.startsWith("verify") || sslrootcert !== undefined,
    ...!checksName && { checkServerIdentity: () => undefined },
    ...ca && { ca: read("sslrootcert", ca) },
    ...sslcert && { cert: read("sslcert", sslcert), key: read("sslkey", sslkey!) },
  });
  load();
  return { isOptional: mode === "allow" || mode === "prefer", load };
}

function read(parameter: string, path: string): string {
  try {
    return readFileSync(path, "utf8");
  } catch (cause) {
    // The path is left out, since a user may have given the key itself in its place.
    const { code, name } = cause as Error & { code?: string };
    throw new InvalidError(`The file that ${parameter} names cannot be read (${code ?? name})`);
  }
}
