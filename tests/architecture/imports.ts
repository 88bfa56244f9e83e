// Reads the source's import graph, and finds the circles in it.
import { readdirSync, readFileSync } from "node:fs";
import { dirname, join, normalize } from "node:path/posix";
import ts from "typescript";
import manifest from "../../deno.json" with { type: "json" };

/** The text of each file, by its path from the project's root. */
export type Sources = Record<string, string>;

/** For each file, the project's files that it imports. */
export type ImportGraph = Map<string, string[]>;

/** The entry points, by the name under which a user imports them. */
const ENTRY_POINTS = new Map(
  Object.entries(manifest.exports).map(([subpath, file]) => [manifest.name + subpath.slice(1), normalize(file)]),
);

/** Every file that is published. */
export function readSources(): Sources {
  const files = ["ordering", "src"].flatMap((folder) =>
    readdirSync(folder, { recursive: true, encoding: "utf8" }).map((file) => join(folder, file))
  );
  const modules = ["mod.ts", ...files.filter((file) => file.endsWith(".ts")).sort()];
  return Object.fromEntries(modules.map((file) => [file, readFileSync(file, "utf8")]));
}

/** Counts every kind of import: of values, of types, re-exports and `import()`. */
export function importGraph(sources: Sources): ImportGraph {
  const graph: ImportGraph = new Map();
  for (const [file, text] of Object.entries(sources)) {
    const imported = specifiersIn(file, text).flatMap((specifier) =>
      specifier.startsWith(".") ? join(dirname(file), specifier) : ENTRY_POINTS.get(specifier) ?? []
    );
    graph.set(file, [...new Set(imported)]);
  }
  return graph;
}

function specifiersIn(file: string, text: string): string[] {
  const specifiers: string[] = [];
  const visit = (node: ts.Node) => {
    const specifier = specifierOf(node);
    if (specifier) {
      if (!ts.isStringLiteralLike(specifier)) {
        throw new Error(`${file} imports a computed name, which hides its target`);
      }
      specifiers.push(specifier.text);
    }
    ts.forEachChild(node, visit);
  };
  visit(ts.createSourceFile(file, text, ts.ScriptTarget.Latest));
  return specifiers;
}

function specifierOf(node: ts.Node): ts.Node | undefined {
  if (ts.isImportDeclaration(node) || ts.isExportDeclaration(node)) return node.moduleSpecifier;
  if (ts.isCallExpression(node) && node.expression.kind === ts.SyntaxKind.ImportKeyword) return node.arguments[0];
  if (ts.isImportTypeNode(node) && ts.isLiteralTypeNode(node.argument)) return node.argument.literal;
}

/** At least one circle through each group of files that import each other, as `a → b → a`. */
export function circlesIn(graph: ImportGraph): string[] {
  const circles: string[] = [];
  const finished = new Set<string>();
  const visit = (file: string, path: string[]) => {
    if (path.includes(file)) return void circles.push([...path.slice(path.indexOf(file)), file].join(" → "));
    if (finished.has(file)) return;
    for (const imported of graph.get(file) ?? []) visit(imported, [...path, file]);
    finished.add(file);
  };
  for (const file of graph.keys()) visit(file, []);
  return circles;
}
