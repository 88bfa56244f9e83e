import "../runtime.ts";
import { readFileSync } from "node:fs";
import { delimiter, dirname, resolve } from "node:path";
import process from "node:process";
import { KubeConfig } from "@kubernetes/client-node/dist/config.js";
import { parse } from "yaml";

/** The driver drops a user's `tokenFile`, and so would call as nobody. It does rotate one that a provider names. */
class Config extends KubeConfig {
  override loadFromFile(path: string): void {
    super.loadFromFile(path);
    const text = readFileSync(path, "utf8");
    if (!text.includes("tokenFile")) return;
    // A warning would print a line of the file.
    const { users } = parse(text, { logLevel: "error", merge: true });
    this.users = this.users.map((user, i) => {
      const file = users[i].user?.tokenFile;
      if (!file) return user;
      const config = { tokenFile: resolve(dirname(path), file) };
      return { ...user, token: undefined, authProvider: { name: "tokenFile", config } };
    });
  }
}

/** Reads the file at `path`, or else what kubectl would. Its errors may quote secrets. */
export function readKubeconfig(path: string | undefined): KubeConfig {
  const paths = path === undefined ? process.env.KUBECONFIG?.split(delimiter).filter(Boolean) ?? [] : [path];
  const config = new Config();
  if (paths.length === 0) config.loadFromDefault();
  else merge(config, paths);
  return config;
}

/** As for kubectl, the first file to set something wins. The driver would take the last one's current context. */
function merge(config: KubeConfig, paths: readonly string[]): void {
  let missing = 0;
  for (const path of paths) {
    const file = new Config();
    try {
      file.loadFromFile(path);
    } catch (error) {
      if ((error as { code?: string }).code !== "ENOENT" || ++missing === paths.length) throw error;
    }
    config.clusters.push(...file.clusters);
    config.users.push(...file.users);
    config.contexts.push(...file.contexts);
    config.currentContext ||= file.currentContext;
  }
}
