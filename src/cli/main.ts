// The executable: it always runs the command, while mod.ts can also be imported.
import { main } from "./process.ts";

main();
