/** An `oidc` user's tokens in the kubeconfig file, which kubectl reads and writes too. */
import { Buffer } from "node:buffer";
import { closeSync, ftruncateSync, openSync, readFileSync, unlinkSync, writeFileSync } from "node:fs";
import { isMap, isSeq, parseAllDocuments } from "yaml";
import { isGranted } from "../../../transport/permissions.ts";
import { fieldsOf, readKubeconfigFile, textOf, type User, YAML_OPTIONS } from "./file.ts";

export interface Tokens {
  readonly idToken?: string;
  readonly refreshToken?: string;
}

export function tokensOf(config: Record<string, unknown>): Tokens {
  return { idToken: textOf(config["id-token"]), refreshToken: textOf(config["refresh-token"]) };
}

/** What the user's file holds now, if it can be read and still names the same issuer and client. */
export function readStoredTokens({ file, name, authProvider }: User): Tokens | undefined {
  if (!file) return undefined;
  try {
    const stored = readKubeconfigFile(file).users.find((user) => user.name === name);
    const config = fieldsOf(stored?.authProvider.config);
    const isSameLogin = ["idp-issuer-url", "client-id"].every((key) => config[key] === authProvider.config[key]);
    return isSameLogin ? tokensOf(config) : undefined;
  } catch {
    return undefined;
  }
}

/**
 * Puts `tokens` in the place of `replaced`, under kubectl's lock file. Returns whether it did. It does not if the file
 * is read-only, as a mounted secret is, or if another program is writing to it or has written other tokens.
 */
export function storeTokens(user: User, replaced: Tokens, tokens: Tokens): boolean {
  const { file } = user;
  if (!file) return false;
  const lock = `${file}.lock`;
  if (![file, lock].every((path) => isGranted({ name: "write", path }))) return false;
  try {
    closeSync(openSync(lock, "wx", 0o600));
    try {
      if (readStoredTokens(user)?.refreshToken !== replaced.refreshToken) return false;
      overwrite(file, withTokens(readFileSync(file, "utf8"), user.name, tokens));
      return true;
    } finally {
      unlinkSync(lock);
    }
  } catch {
    return false;
  }
}

/** The kubeconfig's text with other tokens. Its comments stay, and JSON stays JSON. */
function withTokens(text: string, userName: string, { idToken, refreshToken }: Tokens): string {
  const documents = parseAllDocuments(text, YAML_OPTIONS);
  const users = documents[0].get("users");
  const user = isSeq(users) && users.items.find((item) => isMap(item) && textOf(item.get("name")) === userName);
  const config = isMap(user) && user.getIn(["user", "auth-provider", "config"]);
  if (!isMap(config)) throw new TypeError("the tokens are behind an alias");
  if (idToken) config.set("id-token", idToken);
  config.set("refresh-token", refreshToken);
  if (isJson(text)) return JSON.stringify(documents[0].toJS(), null, 2) + "\n";
  return documents.map((document) => document.toString({ lineWidth: 0, indentSeq: false })).join("");
}

function isJson(text: string): boolean {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}

/** Writes in place, so that the file keeps its owner, mode and links, and is at no moment empty. */
function overwrite(path: string, text: string): void {
  const descriptor = openSync(path, "r+");
  try {
    writeFileSync(descriptor, text);
    ftruncateSync(descriptor, Buffer.byteLength(text));
  } finally {
    closeSync(descriptor);
  }
}
