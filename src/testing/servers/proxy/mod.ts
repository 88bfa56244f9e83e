/**
 * TCP proxies that sit between a client and a server, and inject network faults on command.
 *
 * @module
 */
export { type FaultProxy, type LoseReplyOptions, startProxy } from "./proxy.ts";
