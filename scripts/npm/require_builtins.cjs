// In an ES module that esbuild has bundled, a CommonJS dependency cannot require even Node's own modules, unless there
// is a global `require`. This supplies one for those modules alone. Anywhere else it does nothing.
try {
  require("node:os");
} catch {
  globalThis.require ??= (name) => {
    const builtin = globalThis.process.getBuiltinModule(name);
    if (builtin) return builtin;
    throw Object.assign(new Error(`Cannot find module '${name}'`), { code: "MODULE_NOT_FOUND" });
  };
}
