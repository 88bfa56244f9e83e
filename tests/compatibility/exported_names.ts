import { readFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import ts from "typescript";

/**
 * Everything that a program can name in the checkout at `root`, one line each: the entry point, the name, and whether
 * it is a value, a type or a member. The compiler is asked, so that re-exports and inherited members count.
 */
export async function exportedNames(root: string): Promise<string[]> {
  const entryPoints: [string, string][] = Object.entries(
    JSON.parse(readFileSync(join(root, "deno.json"), "utf8")).exports,
  );
  const program = ts.createProgram(entryPoints.map(([, file]) => resolve(root, file)), {
    module: ts.ModuleKind.Preserve,
    lib: ["lib.esnext.d.ts"],
    types: [],
  });
  const checker = program.getTypeChecker();

  /** The disposers, and the public members that the project declares. Those of `Error`, say, are left out. */
  const membersOf = (type: ts.Type): string[] =>
    type.isUnion() ? type.types.flatMap(membersOf) : type.getProperties()
      .filter(({ name, declarations }) => /^__@(async)?dispose@/i.test(name) || declarations?.some(isOwnAndPublic))
      .map(({ name }) => name.replace(/^__@(\w+)@\d+$/, "[Symbol.$1]"));
  const isOwnAndPublic = (declaration: ts.Declaration) => {
    const name = ts.getNameOfDeclaration(declaration);
    return !program.isSourceFileDefaultLibrary(declaration.getSourceFile()) &&
      !(ts.getCombinedModifierFlags(declaration) & ts.ModifierFlags.Private) &&
      !(name && ts.isPrivateIdentifier(name));
  };

  function* describe(exported: ts.Symbol, values: object) {
    const { name } = exported;
    const symbol = exported.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(exported) : exported;
    if (symbol.flags & ts.SymbolFlags.Type) {
      yield `${name} type`;
      for (const member of membersOf(checker.getDeclaredTypeOfSymbol(symbol))) yield `${name}#${member} member`;
    }
    if (name in values) {
      yield `${name} value`;
      for (const member of membersOf(checker.getTypeOfSymbol(symbol))) yield `${name}.${member} member`;
    }
  }

  const names: string[] = [];
  for (const [subpath, file] of entryPoints) {
    const path = resolve(root, file);
    // Only the loaded module tells a class from one that is exported as a type alone.
    const values = await import(pathToFileURL(path).href);
    const exports = checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(path)!)!);
    const lines = new Set(exports.flatMap((exported) => [...describe(exported, values)]));
    names.push(...[...lines].sort().map((line) => `${subpath} ${line}`));
  }
  return names;
}
