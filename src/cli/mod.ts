/**
 * The `ratchet` command. Run this module, or call {@linkcode runCli} from a program of your own.
 *
 * @module
 */
import { main } from "./process.ts";

export { runCli } from "./process.ts";

// In a bundle, `import.meta` describes the program that imports this module.
if (import.meta.main && /\/src\/cli\/mod\.[jt]s$/.test(import.meta.url)) main();
