/**
 * TCP proxies that sit between a client and a server, to balance connections or inject network faults.
 *
 * @module
 */
export { type Balancer, startBalancer } from "./balancer.ts";
export {
  type FaultProxy,
  type HoldRequestOptions,
  type LoseReplyOptions,
  startProxy,
  type StartProxyOptions,
} from "./proxy.ts";
