/**
 * The reconcile loop of a controller or operator. Start at {@linkcode runController}. It uses only the store's public
 * API.
 *
 * @module
 */
export { runController } from "./controller.ts";
export type { ControllerCache, ControllerOptions, ReconcileResult, Reconciliation, Related } from "./options.ts";
