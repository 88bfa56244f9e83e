import { readdirSync } from "node:fs";

/** The paths that match a pattern, at any depth in a folder. They are relative to it, and written with slashes. */
export function filesIn(folder: string, pattern: RegExp): string[] {
  return readdirSync(folder, { recursive: true, encoding: "utf8" })
    .map((file) => file.replaceAll("\\", "/"))
    .filter((file) => pattern.test(file));
}
