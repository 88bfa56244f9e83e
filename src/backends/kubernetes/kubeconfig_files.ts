import "./runtime.ts";
import { delimiter } from "node:path";
import process from "node:process";
import { KubeConfig } from "@kubernetes/client-node/dist/config.js";

/** Reads the file at `path`, or else what kubectl would. Its errors may quote secrets. */
export function readKubeconfig(path: string | undefined): KubeConfig {
  const paths = path === undefined ? process.env.KUBECONFIG?.split(delimiter).filter(Boolean) ?? [] : [path];
  const config = new KubeConfig();
  if (paths.length === 0) config.loadFromDefault();
  else merge(config, paths);
  return config;
}

/** As for kubectl, the first file to set something wins. The driver would take the last one's current context. */
function merge(config: KubeConfig, paths: readonly string[]): void {
  let missing = 0;
  for (const path of paths) {
    const file = new KubeConfig();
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
