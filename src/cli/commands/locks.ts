import type { Command } from "../command.ts";
import { Table } from "../table.ts";

/** The `ratchet locks` command. */
export const locks: Command = {
  name: "locks",
  operands: [],
  summary: "List the locks that are held, and who is waiting",
  options: {},
  examples: ["ratchet locks --store etcd://a:2379,b:2379,c:2379"],
  async run(context) {
    const store = await context.openExisting();
    const held = await store.locks({ signal: context.signal });
    const rows = held.map(({ name, holder, token, waiting }) => [name, holder, token, waiting.join(", ") || "-"]);
    await context.show(held, () => new Table(["NAME", "HOLDER", "TOKEN", "WAITING"]).lines(rows));
  },
};
