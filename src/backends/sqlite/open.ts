import { SqliteBackend } from "./backend.ts";
import type { SqliteOptions } from "./options.ts";

/** Opens the backend for a URL. All that follows `sqlite:`, or `sqlite://`, is the path, exactly as written. */
export function openSqlite(url: string, options: SqliteOptions): SqliteBackend {
  return new SqliteBackend(url.replace(/^sqlite:(\/\/)?/i, ""), options);
}
