import { resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { openStore } from "../../../mod.ts";

/** The store under test. The servers, the workload and the checker are always this checkout's. */
export interface Library {
  openStore: typeof openStore;
}

export const THIS_CHECKOUT: Library = { openStore };

export function libraryIn(folder: string): Promise<Library> {
  return import(pathToFileURL(resolve(folder, "mod.ts")).href);
}
