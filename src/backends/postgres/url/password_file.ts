/** libpq's password file, whose lines are `HOST:PORT:DATABASE:USER:PASSWORD`. */
import { statSync } from "node:fs";
import process from "node:process";
import { DeniedError } from "../../../errors.ts";
import type { Address } from "./addresses.ts";
import { isPresent, linesOf, readBytes, userFile } from "./files.ts";

const FIELD = String.raw`((?:\\.|[^:\\])*):`;
const LINE = new RegExp(`^(?!#)${FIELD.repeat(4)}(.*)$`, "s");
const GROUP_AND_OTHERS = 0o077;
/** The name `localhost` also stands for a socket in the default folder. */
const DEFAULT_SOCKET_FOLDER = /^(?:\/var)?\/run\/postgresql$/;

export interface Account {
  readonly address: Address;
  readonly database: string;
  readonly user: string;
}

/** The password on the first line that matches, if there is one. */
export function passwordInFile(account: Account, passfile: string | undefined): string | undefined {
  const path = passfile ?? userFile(".pgpass", "pgpass.conf");
  if (!isPresent(path)) return undefined;
  if (process.platform !== "win32" && (statSync(path).mode & GROUP_AND_OTHERS) !== 0) {
    throw new DeniedError("Postgres asks for a password, but others may use the password file. Run `chmod 600` on it");
  }
  for (const line of linesOf(readBytes("passfile", path))) {
    const fields = LINE.exec(line)?.slice(1);
    if (fields && matches(fields, account)) return unescaped(fields[4]);
  }
}

function matches([host, port, database, user]: string[], account: Account): boolean {
  const allows = (field: string, value: string) => field === "*" || unescaped(field) === value;
  const name = account.address.name ?? account.address.host;
  const isHost = allows(host, name) || (host === "localhost" && DEFAULT_SOCKET_FOLDER.test(name));
  const isServer = isHost && allows(port, String(account.address.port));
  return isServer && allows(database, account.database) && allows(user, account.user);
}

function unescaped(field: string): string {
  return field.replace(/\\([:\\])/g, "$1");
}
