import { readFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import ts from "typescript";

/**
 * The source of a module that compiles only if today's exports can stand in for those of the checkout at `root`.
 * Each value must fit its old type. Each type must fit both ways, since a program may read one or make one. So a new
 * member that is required fails, as does a union that has grown or shrunk.
 */
export async function typeAssertions(root: string): Promise<string> {
  const { name: packageName, exports } = JSON.parse(readFileSync(join(root, "deno.json"), "utf8"));
  const entryPoints = Object.entries<string>(exports).map(([subpath, file]) => ({
    subpath,
    path: resolve(root, file),
  }));
  const options = { module: ts.ModuleKind.Preserve, lib: ["lib.esnext.d.ts"], types: [] };
  const program = ts.createProgram(entryPoints.map(({ path }) => path), options);
  const checker = program.getTypeChecker();

  const lines = [
    "type Fits<From extends To, To> = [From, To];",
    "type Sample = { replicas: number };",
    // Private fields would keep any two declarations of a class apart.
    "type Public<T> = { [K in keyof T]: T[K] };",
  ];
  for (const { subpath, path } of entryPoints) {
    const { href } = pathToFileURL(path);
    const label = subpath.replace(/\W/g, "_");
    lines.push(`import type * as old${label} from "${href}";`);
    lines.push(`import type * as today${label} from "${packageName}${subpath.slice(1)}";`);
    const values = await import(href);
    for (const exported of checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(path)!)!)) {
      const symbol = exported.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(exported) : exported;
      const [old, today] = ["old", "today"].map((side) => `${side}${label}.${exported.name}`);
      const pairs = pairsFor(symbol, exported.name in values, old, today);
      lines.push(...pairs.map(([from, to], n) => `export type ${exported.name}${label}${n} = Fits<${from}, ${to}>;`));
    }
  }
  return lines.join("\n");
}

/**
 * The compiler cannot relate two declarations of a conditional type over an unknown parameter, even equal ones, and
 * `DataInput` is in every write's signature. This gives a stand-in for the release's module that declares it, which has
 * today's `DataInput`, and compares the two on some kinds of data.
 */
export function withTodaysDataInput(root: string): { href: string; source: string } {
  const { href } = pathToFileURL(resolve(root, "src/store/api/entry.ts"));
  const source = `
    import type { DataInput as Old } from "${href}?original";
    import type { DataInput as Today } from "@ratchet/store";
    export type * from "${href}?original";
    export type { DataInput } from "@ratchet/store";
    interface Nested { spec: { ports: number[]; name?: string }; labels: Record<string, string> }
    type Data = Nested | Record<string, unknown>;
    export const fits = (nested: Old<Nested>, open: Old<Record<string, unknown>>, list: Old<Data[]>) =>
      [nested, open, list] satisfies [Today<Nested>, Today<Record<string, unknown>>, Today<Data[]>];`;
  return { href, source };
}

/** The pairs of types of which the first must fit the second. */
function pairsFor(symbol: ts.Symbol, isValue: boolean, old: string, today: string): string[][] {
  const typeArguments = typeArgumentsFor(symbol);
  const [oldType, todaysType] = [old + typeArguments, today + typeArguments];
  if (symbol.flags & ts.SymbolFlags.Class) {
    const instances = [`Public<${todaysType}>`, `Public<${oldType}>`];
    if (!isValue) return [instances];
    return [instances, [old, today].map((name) => `ConstructorParameters<typeof ${name}${typeArguments}>`)];
  }
  const values = isValue ? [[`typeof ${today}`, `typeof ${old}`]] : [];
  const types = symbol.flags & ts.SymbolFlags.Type ? [[todaysType, oldType], [oldType, todaysType]] : [];
  return [...values, ...types];
}

/** Each type parameter gets a sample of data, unless it has a constraint. */
function typeArgumentsFor({ declarations = [] }: ts.Symbol): string {
  const declaration = declarations.find((one) => !ts.isFunctionLike(one) && "typeParameters" in one);
  const parameters = declaration?.typeParameters?.map(({ constraint }) => constraint ? "any" : "Sample");
  return parameters ? `<${parameters.join(", ")}>` : "";
}
