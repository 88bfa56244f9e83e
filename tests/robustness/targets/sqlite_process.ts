// One client on a SQLite file. It takes a JSON line for each call, answers with one, and ends with its input.
import process from "node:process";
import { createInterface } from "node:readline";
import { openStore } from "../../../mod.ts";
import type { Value } from "../history.ts";
import { StoreClient } from "../workload/client.ts";
import { optionsFor } from "./target.ts";

const [path, index] = process.argv.slice(2);
// Only the schedule compacts, after it has copied the history.
const sqlite = { historyRevisions: 2 ** 40, historyBytes: 2 ** 40 };
await using store = await openStore<Value>(`sqlite:${path}`, { ...optionsFor(Number(index)), timeoutMs: 1500, sqlite });
const client = new StoreClient(index, store, { hasOwnProcess: true });

for await (const line of createInterface({ input: process.stdin })) {
  const { id, method, args } = JSON.parse(line);
  const answer: Promise<unknown> = Reflect.get(client, method as string).apply(client, args);
  answer.then((result) => process.stdout.write(JSON.stringify({ id, result }) + "\n"));
}
