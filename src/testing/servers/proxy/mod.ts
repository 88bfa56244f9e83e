/**
 * TCP proxies that sit between a client and a server, to balance connections or inject network faults.
 *
 * @module
 */
export { type Balancer, startBalancer } from "./balancer.ts";
export { type FaultProxy, type LoseReplyOptions, startProxy } from "./proxy.ts";
