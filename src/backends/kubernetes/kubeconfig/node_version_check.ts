// Throws a clear error on a Node that is too old for the driver, which would crash with no explanation as it loads.
// This is a file of its own so that it can be imported, and so run, ahead of the driver.
import process from "node:process";
import { InvalidError } from "../../../errors.ts";

const { node, deno, bun } = process.versions;
const [major, minor] = node.split(".").map(Number);

if (!deno && !bun && (major < 22 || (major === 22 && minor < 19))) {
  throw new InvalidError(
    `The Kubernetes backend needs Deno, or Node 22.19 or later, as @kubernetes/client-node does. This is Node ${node}`,
  );
}
