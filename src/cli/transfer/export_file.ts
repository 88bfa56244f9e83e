import { createHash, randomUUID } from "node:crypto";
import { createReadStream, existsSync, linkSync, realpathSync, renameSync, rmSync, statSync } from "node:fs";
import { open } from "node:fs/promises";
import { quote } from "../../../ordering/quote.ts";
import { type Context, sqlitePathOf } from "../context.ts";
import { alreadyExists, Failure, fileFailure } from "../failure.ts";

/** The version of the export format, which an export's first line states. */
export const EXPORT_VERSION = 1;

/** Refuses a path that an export may not replace. */
export function checkExportPath({ args, url }: Context, path: string): void {
  if (!existsSync(path)) return;
  if (!statSync(path).isFile()) throw new Failure("invalid", `${quote(path)} is not a file; "-" is standard output`);
  const database = sqlitePathOf(url), file = realpathSync(path).replace(/-(wal|shm)$/, "");
  if (database && existsSync(database) && realpathSync(database) === file) {
    throw new Failure("invalid", `${quote(path)} is the store itself`);
  }
  if (!args.has("overwrite")) throw alreadyExists(path);
}

/**
 * Writes an export atomically: to a temporary file, which is read back and checked before it is moved to `path`. Only
 * its owner may read it.
 */
export async function writeExportFile(context: Context, path: string, chunks: AsyncIterable<string[]>): Promise<void> {
  const partial = `${path}.${randomUUID().slice(0, 8)}.partial`;
  try {
    const written = createHash("sha256");
    const file = await open(partial, "wx", 0o600);
    context.defer(() => rmSync(partial, { force: true }));
    try {
      for await (const lines of chunks) {
        const text = lines.join("\n") + "\n";
        written.update(text);
        await file.writeFile(text);
      }
      await file.sync();
    } finally {
      await file.close();
    }

    const read = createHash("sha256");
    for await (const chunk of createReadStream(partial)) read.update(chunk);
    if (read.digest("hex") !== written.digest("hex")) {
      throw new Failure("mismatch", "The export did not read back as written");
    }
    context.signal.throwIfAborted();
    if (context.args.has("overwrite")) renameSync(partial, path);
    else publishIfAbsent(partial, path);
  } catch (error) {
    throw fileFailure(error, "write", path);
  }
}

/**
 * Gives the temporary file its final name, unless that exists. A hard link fails if the name was taken meanwhile, which
 * a rename does not; the rename is for file systems without links.
 */
function publishIfAbsent(partial: string, path: string): void {
  try {
    linkSync(partial, path);
  } catch {
    if (existsSync(path)) throw alreadyExists(path);
    renameSync(partial, path);
  }
}
