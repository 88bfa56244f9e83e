/** npm:etcd3's options for single calls: where they come from, and what their deadline means to the guard. */
import type { IOptions } from "etcd3";
import { InvalidError } from "../errors.ts";
import { quote } from "../quote.ts";
import type { CallOptions } from "./grpc.ts";

/** Timers overflow past this, so a later deadline is none. */
const LONGEST_WAIT_MS = 2 ** 31 - 1;

type Defaults = IOptions["defaultCallOptions"];

const attached = new WeakMap<object, CallOptions>();

/** Carries options with a request, past the parts of npm:etcd3 that forward the request alone. */
export function attachOptions<Request extends object>(request: Request, options: CallOptions | undefined): Request {
  if (options) attached.set(request, options);
  return request;
}

/** The call's own options over `defaults`, which may be a function of the call. */
export function resolveOptions(defaults: Defaults, name: string, params: object, own?: CallOptions): CallOptions {
  if (typeof defaults === "function") {
    const [service, method] = name.split(".");
    defaults = defaults({ service, method, params, isStream: false } as never);
  }
  return { ...defaults, ...own ?? attached.get(params) };
}

/** The deadline on the guard's clock, if there is one. */
export function deadlineOf({ deadline }: CallOptions): number | undefined {
  if (deadline == null) return undefined;
  const leftMs = Number(deadline) - Date.now();
  if (Number.isNaN(leftMs)) throw new InvalidError(`deadline must be a Date or a number, not ${quote(deadline)}`);
  return leftMs > LONGEST_WAIT_MS ? Infinity : performance.now() + leftMs;
}
