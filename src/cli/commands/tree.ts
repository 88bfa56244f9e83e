import { lowerCase } from "../../resource/text.ts";
import type { Command } from "../command.ts";
import { pinRevision, scanScope } from "../snapshot.ts";
import { SKIP_CORRUPT_OPTION, Unreadable } from "../unreadable.ts";

/** A scope or resource. One that only holds others, and is not stored itself, has no id. */
interface Branch {
  readonly name: string;
  id?: string;
  revision?: string;
  readonly children: Map<string, Branch>;
}

/** One step down an id: a pair, led by `planes` or by a provider's namespace where there is one. */
const STEP = /(?:^\/planes|\/providers\/[^/]+)?\/[^/]+\/[^/]+/gi;

export const tree: Command = {
  name: "tree",
  operands: ["[SCOPE]"],
  summary: "Draw the scopes and resources as a tree",
  options: { depth: { value: "N", help: "Show only this many levels from the root" }, ...SKIP_CORRUPT_OPTION },
  examples: ["ratchet tree /planes/radius/local"],
  async run(context) {
    const { args, signal } = context;
    const depth = args.number("depth") ?? Infinity;
    const store = await context.peek();
    const unreadable = new Unreadable(context);
    const options = { at: await pinRevision(store, signal), onCorrupt: unreadable.report, signal };

    const root: Branch = { name: "/", children: new Map() };
    for await (const { id, revision } of scanScope(store, args.operands[0] ?? "/", options)) {
      const steps = id.match(STEP) ?? [id];
      const branch = steps.slice(0, depth).reduce(childOf, root);
      if (steps.length <= depth) Object.assign(branch, { id, revision });
    }
    await context.show(toJson(root), () => [root.name, ...draw(root, "")]);
    unreadable.settle();
  },
};

function childOf({ children }: Branch, step: string): Branch {
  const key = lowerCase(step);
  if (!children.has(key)) children.set(key, { name: step.replace(/^\/(providers\/)?/i, ""), children: new Map() });
  return children.get(key)!;
}

function sortedChildren({ children }: Branch): Branch[] {
  return [...children.keys()].sort().map((key) => children.get(key)!);
}

function toJson(branch: Branch): object {
  return { ...branch, children: sortedChildren(branch).map(toJson) };
}

function* draw(branch: Branch, indent: string): Generator<string> {
  const children = sortedChildren(branch);
  for (const child of children) {
    const last = child === children.at(-1);
    yield `${indent}${last ? "└── " : "├── "}${child.name}${child.id ? "" : "/"}`;
    yield* draw(child, indent + (last ? "    " : "│   "));
  }
}
