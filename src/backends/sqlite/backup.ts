import { randomUUID } from "node:crypto";
import { closeSync, existsSync, fsyncSync, linkSync, openSync, renameSync, rmSync, statSync } from "node:fs";
import { dirname, resolve } from "node:path";
import process from "node:process";
import type { DatabaseSync } from "node:sqlite";
import { throwIfAborted } from "../../../ordering/abort.ts";
import { messageOf, quote } from "../../../ordering/quote.ts";
import type { BackupOptions } from "../../backend.ts";
import { AlreadyExistsError, DeniedError, InvalidError, NoSpaceError, StoreError } from "../../errors.ts";
import { checkName } from "../../resource/text.ts";
import { connect, IN_MEMORY, loadDriver } from "./database.ts";
import { translateError } from "./errors.ts";
import { identityOf, LOG_SUFFIXES } from "./open_files.ts";

/** Every page in one step, and so one read transaction. Between steps, each write would start the copy again. */
const ALL_PAGES = 2 ** 31 - 1;

/** Copies a database to a file of its own, which gets its name only once it is whole and on disk. */
export async function backUp(client: DatabaseSync, from: string, path: string, options: BackupOptions): Promise<void> {
  checkName("path", path);
  if (path === "") throw new InvalidError("Give the path of the backup");
  const { overwrite = false, signal } = options;
  const to = resolve(path), partial = `${to}.${randomUUID().slice(0, 8)}.partial`;
  try {
    checkDestination(from, to, overwrite);
    closeSync(openSync(partial, "wx", 0o600));
    try {
      await copyPages(client, from, partial);
      sync(partial);
      throwIfAborted(signal);
      checkDestination(from, to, overwrite);
      if (overwrite || !link(partial, to)) renameSync(partial, to);
      sync(dirname(to));
    } finally {
      rmSync(partial, { force: true });
    }
  } catch (cause) {
    throw translateFileError(cause, to);
  }
}

function checkDestination(from: string, to: string, overwrite: boolean): void {
  const identity = identityOf(to);
  const isLog = LOG_SUFFIXES.some((suffix) => to.endsWith(suffix) && existsSync(to.slice(0, -suffix.length)));
  if (isLog || (identity && from !== IN_MEMORY && identity === identityOf(from))) {
    throw new InvalidError(`${quote(to)} is ${isLog ? "part of a database" : "the store itself"}`);
  }
  if (identity && !statSync(to).isFile()) throw new InvalidError(`${quote(to)} is not a file`);
  if (identity && !overwrite) throw alreadyExists(to);
  // SQLite would replay that log into the backup.
  if (existsSync(`${to}-wal`)) {
    throw new InvalidError(`${quote(to)} has a write-ahead log, so a database there is open, or was never closed`);
  }
}

async function copyPages(client: DatabaseSync, from: string, to: string): Promise<void> {
  // Node copies on another thread, and meanwhile the store goes on using its own connection.
  const source = from === IN_MEMORY ? client : connect(from, true);
  try {
    await loadDriver().backup(source, to, { rate: ALL_PAGES });
  } finally {
    if (source !== client) source.close();
  }
}

/** Gives a file a second name, which fails if that was taken meanwhile. It is false on a file system without links. */
function link(from: string, to: string): boolean {
  try {
    linkSync(from, to);
    return true;
  } catch {
    if (existsSync(to)) throw alreadyExists(to);
    return false;
  }
}

function sync(path: string): void {
  const isFolder = statSync(path).isDirectory();
  if (isFolder && process.platform === "win32") return;
  const file = openSync(path, isFolder ? "r" : "r+");
  try {
    fsyncSync(file);
  } finally {
    closeSync(file);
  }
}

function alreadyExists(path: string): AlreadyExistsError {
  return new AlreadyExistsError(`${quote(path)} already exists; overwrite replaces it`);
}

function translateFileError(cause: unknown, path: string): unknown {
  if (cause instanceof StoreError) return cause;
  const code = String((cause as { code?: unknown } | undefined)?.code);
  if (!/^E[A-Z]+$/.test(code)) return translateError(cause, path);
  const message = `The backup ${quote(path)} cannot be written: ${messageOf(cause)}`;
  if (code === "ENOSPC" || code === "EDQUOT") return new NoSpaceError(message, { cause });
  return new (["EACCES", "EPERM", "EROFS"].includes(code) ? DeniedError : InvalidError)(message, { cause });
}
