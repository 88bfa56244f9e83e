/**
 * The checks of what follows from the structure of ids: kinds, subtrees and cascades.
 *
 * @module
 */
export { cascades } from "./cascades.ts";
export { kinds } from "./kinds.ts";
export { subtrees } from "./subtrees.ts";
