/** An `oidc` user's tokens in the kubeconfig file, which kubectl reads and writes too. */
import { Buffer } from "node:buffer";
import { closeSync, ftruncateSync, openSync, readFileSync, unlinkSync, writeFileSync } from "node:fs";
import { isMap, isScalar, isSeq, parseAllDocuments, type Scalar, type YAMLMap } from "yaml";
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

/**
 * The kubeconfig's text with other tokens. Only their own characters are replaced, since a YAML printer would also
 * rewrite other values, such as a password of digits. Throws if the file is laid out in a way that this does not suit.
 */
function withTokens(text: string, userName: string, { idToken, refreshToken }: Tokens): string {
  const renewed = withSetting(text, userName, "refresh-token", refreshToken!);
  return idToken ? withSetting(renewed, userName, "id-token", idToken) : renewed;
}

function withSetting(text: string, userName: string, name: string, value: string): string {
  const config = configIn(text, userName);
  const present = config.get(name, true);
  const literal = JSON.stringify(value);
  const edited = present
    ? replaceScalar(text, present, literal)
    : insertPair(text, config, `${JSON.stringify(name)}: ${literal}`);
  if (configIn(edited, userName).get(name) !== value) throw new TypeError("the edit did not take");
  return edited;
}

function replaceScalar(text: string, scalar: Scalar, literal: string): string {
  if (!isScalar(scalar) || scalar.anchor) throw new TypeError("the token is shared with another setting");
  const [start, valueEnd] = scalar.range!;
  const end = start + text.slice(start, valueEnd).trimEnd().length;
  const gap = start === end ? " " : "";
  return text.slice(0, start) + gap + literal + text.slice(end);
}

/** Adds a pair in front of the mapping's first. */
function insertPair(text: string, { items, flow }: YAMLMap, pair: string): string {
  const [start] = (items[0].key as Scalar).range!;
  const lineBreakAndIndent = /\r?\n *$/.exec(text.slice(0, start))?.[0] ?? " ";
  return text.slice(0, start) + pair + (flow ? "," : "") + lineBreakAndIndent + text.slice(start);
}

function configIn(text: string, userName: string): YAMLMap {
  const [document] = parseAllDocuments(text, YAML_OPTIONS);
  if (document.errors.length > 0) throw document.errors[0];
  const users = document.get("users");
  const user = isSeq(users) && users.items.find((item) => isMap(item) && textOf(item.get("name")) === userName);
  const config = isMap(user) && user.getIn(["user", "auth-provider", "config"]);
  if (!isMap(config)) throw new TypeError("the tokens are behind an alias");
  return config;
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
