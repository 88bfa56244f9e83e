/** Finds and reads the files that a URL or libpq's conventions name. */
import type { Buffer } from "node:buffer";
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { InvalidError } from "../../../errors.ts";
import { firstVariable, isGranted } from "../../../transport/permissions.ts";

/** Where libpq looks for one of a user's files. */
export function userFile(name: string, nameOnWindows = name): string | undefined {
  const isWindows = process.platform === "win32";
  const folder = firstVariable(isWindows ? "APPDATA" : "HOME");
  if (!folder) return undefined;
  return isWindows ? join(folder, "postgresql", nameOnWindows) : join(folder, name);
}

/** Whether a file that is only optional is there, and Deno allows it to be read. */
export function isPresent(path: string | undefined): path is string {
  return path !== undefined && isGranted({ name: "read", path }) && existsSync(path);
}

export function readBytes(parameter: string, path: string): Buffer {
  try {
    return readFileSync(path);
  } catch (cause) {
    throw unreadable(parameter, cause);
  }
}

export function unreadable(parameter: string, cause: unknown): InvalidError {
  const { code, name } = cause as Error & { code?: string };
  return unusable(parameter, `cannot be read (${code ?? name})`);
}

/** The path is left out, since a user may have given the key itself in its place. */
export function unusable(parameter: string, problem: string): InvalidError {
  return new InvalidError(`The file that ${parameter} names ${problem}`);
}

/** The lines of UTF-8 text, or of UTF-16 with a byte order mark, which Windows PowerShell writes. */
export function linesOf(bytes: Buffer): string[] {
  const mark = bytes.toString("hex", 0, 2);
  const encoding = mark === "fffe" ? "utf-16le" : mark === "feff" ? "utf-16be" : "utf-8";
  return new TextDecoder(encoding).decode(bytes).split(/\r*\n|\r/);
}
