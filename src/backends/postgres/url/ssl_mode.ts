import { invalid } from "./errors.ts";

/** From the weakest to the strictest. All but npm:pg's `no-verify` are libpq's. */
export const SSL_MODES = ["disable", "allow", "prefer", "no-verify", "require", "verify-ca", "verify-full"] as const;

export type SslMode = typeof SSL_MODES[number];

export function strictestMode(...modes: string[]): SslMode {
  const ranks = modes.map((mode) => SSL_MODES.indexOf(mode as SslMode));
  if (ranks.includes(-1)) throw invalid(`has an sslmode that is not one of ${SSL_MODES.join(", ")}`);
  return SSL_MODES[Math.max(...ranks)];
}
