import { AlreadyExistsError } from "../../../mod.ts";
import { quote } from "../../../ordering/quote.ts";
import type { Command } from "../command.ts";
import { alreadyExists, usageError } from "../failure.ts";

/** The `ratchet backup` command. */
export const backup: Command = {
  name: "backup",
  operands: ["FILE"],
  summary: "Copy a SQLite store to another SQLite file, while it is in use",
  details: "The copy has every entry, revision, ETag and TTL. FILE appears only once it is whole.",
  options: { overwrite: { help: "Replace FILE if it exists" } },
  examples: ["ratchet backup nightly.db --store sqlite:ratchet.db"],
  async run(context) {
    const { args, signal } = context;
    const [path] = args.operands;
    if (path === "-" || /^sqlite:/i.test(path)) throw usageError("FILE is the path of a file");
    const store = await context.openExisting();
    await store.backup(path, { overwrite: args.has("overwrite"), signal }).catch((error) => {
      throw error instanceof AlreadyExistsError ? alreadyExists(path) : error;
    });
    await context.show({ path }, () => [`Backed up to ${quote(path)}.`]);
  },
};
