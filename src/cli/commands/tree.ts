import { lowerCase } from "../../resource/text.ts";
import type { Command } from "../command.ts";
import { forLongRead, latestRevision, scanScope } from "../snapshot.ts";
import { SKIP_CORRUPT_OPTION, UnreadableEntries } from "../unreadable_entries.ts";

/** A scope or resource in the tree. A node that is only an ancestor of stored entries has no id. */
interface TreeNode {
  readonly name: string;
  id?: string;
  revision?: string;
  readonly children: Map<string, TreeNode>;
}

/** Matches one level of an id: a type and a name, with the `planes` or provider namespace that comes before them. */
const LEVEL = /(?:^\/planes|\/providers\/[^/]+)?\/[^/]+\/[^/]+/gi;

/** The `ratchet tree` command. */
export const tree: Command = {
  name: "tree",
  operands: ["[SCOPE]"],
  summary: "Draw the scopes and resources as a tree",
  options: { depth: { value: "N", help: "Show only this many levels from the root" }, ...SKIP_CORRUPT_OPTION },
  examples: ["ratchet tree /planes/radius/local"],
  async run(context) {
    const { args, signal } = context;
    const depth = args.number("depth") ?? Infinity;
    const store = await forLongRead(context, await context.openOrEmpty(), context.url);
    const unreadable = new UnreadableEntries(context);
    const options = { at: await latestRevision(store, signal), onCorrupt: unreadable.report, signal };

    const root: TreeNode = { name: "/", children: new Map() };
    for await (const { id, revision } of scanScope(store, args.operands[0] ?? "/", options)) {
      const levels = id.match(LEVEL) ?? [id];
      const node = levels.slice(0, depth).reduce(childOf, root);
      if (levels.length <= depth) Object.assign(node, { id, revision });
    }
    await context.show(toJson(root), () => [root.name, ...draw(root, "")]);
    unreadable.throwUnlessSkipped();
  },
};

function childOf({ children }: TreeNode, level: string): TreeNode {
  const key = lowerCase(level);
  if (!children.has(key)) children.set(key, { name: level.replace(/^\/(providers\/)?/i, ""), children: new Map() });
  return children.get(key)!;
}

function sortedChildren({ children }: TreeNode): TreeNode[] {
  return [...children.keys()].sort().map((key) => children.get(key)!);
}

function toJson(node: TreeNode): object {
  return { ...node, children: sortedChildren(node).map(toJson) };
}

function* draw(node: TreeNode, indent: string): Generator<string> {
  const children = sortedChildren(node);
  for (const child of children) {
    const last = child === children.at(-1);
    yield `${indent}${last ? "└── " : "├── "}${child.name}${child.id ? "" : "/"}`;
    yield* draw(child, indent + (last ? "    " : "│   "));
  }
}
