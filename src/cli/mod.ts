/**
 * The `ratchet` command. Run this module, or call {@linkcode runCli} from a program of your own.
 *
 * @module
 */
import { main } from "./process.ts";

export { runCli } from "./process.ts";

if (import.meta.main) main();
