#!/usr/bin/env node
import process from "node:process";
import { runCli } from "@ratchet/store/cli";

// Node 22 calls its SQLite module experimental, which a user of the command can do nothing about.
const printers = process.listeners("warning");
process.removeAllListeners("warning").on("warning", (warning) => {
  if (warning.name === "ExperimentalWarning" && warning.message.includes("SQLite")) return;
  for (const print of printers) print(warning);
});

process.exit(await runCli(process.argv.slice(2)));
