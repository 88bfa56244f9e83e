/** What the process may do. Deno would prompt or throw at what is only optional here, so it is asked first. */
import process from "node:process";

type Permission =
  | { name: "env"; variable: string }
  | { name: "net"; host: string }
  | { name: "read" | "write"; path: string }
  | { name: "sys" };
type Runtime = { Deno?: { permissions: { querySync(permission: Permission): { state: string } } } };

export function isGranted(permission: Permission): boolean {
  const { Deno: deno } = globalThis as Runtime;
  return !deno || deno.permissions.querySync(permission).state === "granted";
}

/** The first of some environment variables that is set and may be read. */
export function firstVariable(...names: string[]): string | undefined {
  for (const variable of names) {
    const value = isGranted({ name: "env", variable }) && process.env[variable];
    if (value) return value;
  }
}
