// Imported ahead of the driver, which crashes with no explanation as it loads on an older Node.
import process from "node:process";
import { InvalidError } from "../../errors.ts";

const { node, deno, bun } = process.versions;
const [major, minor] = node.split(".").map(Number);

if (!deno && !bun && (major < 22 || (major === 22 && minor < 19))) {
  throw new InvalidError(
    `The Kubernetes backend needs Deno, or Node 22.19 or later, as @kubernetes/client-node does. This is Node ${node}`,
  );
}
