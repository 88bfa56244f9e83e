/** The address that every server listens on. */
export const HOST = "127.0.0.1";
export const SUPERUSER = "postgres";
/** The ordinary role, and its database. */
export const OWNER = "ratchet";

/** How clients log in to one cluster. */
export interface Logins {
  passwords: { superuser: string; owner: string };
  urlOf(endpoints: readonly string[], parameters?: Record<string, string>): string;
}
