import { CRD, role } from "../../backends/kubernetes/manifests.ts";
import { quote } from "../../../ordering/quote.ts";
import type { Command } from "../command.ts";
import type { Context } from "../context.ts";
import { usageError } from "../failure.ts";

/** The `ratchet crd` command. */
export const crd: Command = {
  name: "crd",
  operands: [],
  summary: "Print the Kubernetes CRD and Role, or install the CRD",
  options: {
    namespace: { short: "n", value: "NAME", help: `The Role's namespace (default: the store's, or else "default")` },
    install: { help: "Create the CRD in the kubernetes:// store's cluster, unless it is there" },
  },
  examples: ["ratchet crd --namespace shop | kubectl apply -f -", "ratchet crd --install --store kubernetes://shop"],
  async run(context) {
    context.args.exclude("install", ["namespace"]);
    await (context.args.has("install") ? install(context) : print(context));
  },
};

async function print(context: Context): Promise<void> {
  const namespace = context.args.text("namespace") ?? /^kubernetes:\/\/([\w.-]+)/i.exec(context.url)?.[1] ?? "default";
  if (!/^[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?$/.test(namespace)) {
    throw usageError(`${quote(namespace)} cannot name a namespace`);
  }
  const items = [CRD, role(namespace)];
  const { stringify } = await import("yaml");
  const yaml = () => items.map((item) => stringify(item, { aliasDuplicateObjects: false })).join("---\n");
  await context.show({ apiVersion: "v1", kind: "List", items }, () => yaml().trimEnd().split("\n"));
}

async function install(context: Context): Promise<void> {
  const { url, args, signal } = context;
  // kubectl's current cluster is never assumed, since it may not be the one that is meant.
  if (!/^kubernetes:/i.test(url)) throw usageError("--install needs a store such as --store kubernetes://NAMESPACE");
  const { installCrd } = await import("../../backends/kubernetes/mod.ts");
  const timeout = args.number("timeout");
  await installCrd(url, { signal, timeoutMs: timeout && Math.ceil(timeout * 1000) });
  const { name } = CRD.metadata;
  await context.show({ installed: name }, () => [`The CRD ${name} is installed.`]);
}
