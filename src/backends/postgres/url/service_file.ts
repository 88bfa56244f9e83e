/** libpq's connection service file, in which `[NAME]` heads a group of `parameter=value` lines. */
import { join } from "node:path";
import { firstVariable } from "../../../transport/permissions.ts";
import { splitAt } from "../../url_parts.ts";
import { invalid } from "./errors.ts";
import { isPresent, linesOf, readBytes, userFile } from "./files.ts";
import { type Pair, type Parameters, parametersFrom } from "./parameters.ts";

export function readService(service: string): Parameters {
  for (const path of serviceFiles()) {
    const pairs = pairsIn(linesOf(readBytes("PGSERVICEFILE", path)), service);
    if (pairs) return parametersFrom(pairs);
  }
  throw invalid("names a service that is not in PGSERVICEFILE, ~/.pg_service.conf or PGSYSCONFDIR/pg_service.conf");
}

function serviceFiles(): string[] {
  const named = firstVariable("PGSERVICEFILE");
  const own = named ? [named] : [userFile(".pg_service.conf")].filter(isPresent);
  const systemFolder = firstVariable("PGSYSCONFDIR");
  const system = systemFolder && join(systemFolder, "pg_service.conf");
  return [...own, ...[system].filter(isPresent)];
}

function pairsIn(untrimmed: string[], service: string): Pair[] | undefined {
  const lines = untrimmed.map((line) => line.trim());
  const start = lines.findIndex((line) => line.startsWith(`[${service}]`));
  if (start < 0) return undefined;
  const pairs: Pair[] = [];
  for (let index = start + 1; index < lines.length && !lines[index].startsWith("["); index++) {
    if (lines[index] === "" || lines[index].startsWith("#")) continue;
    const [name, value] = splitAt(lines[index], "=");
    if (!/^\w+$/.test(name) || value === undefined || name === "service") {
      throw invalid(`names a service whose file needs NAME=VALUE in line ${index + 1}, and no other service`);
    }
    pairs.push([name, value]);
  }
  return pairs;
}
