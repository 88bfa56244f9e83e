import { checkGuardOptions, type OrderingOptions } from "../../ordering/options.ts";
import { quote } from "../../ordering/quote.ts";
import type { EtcdOptions } from "../backends/etcd/options.ts";
import type { KubernetesOptions } from "../backends/kubernetes/options.ts";
import type { MemoryOptions } from "../backends/memory/options.ts";
import type { SqliteOptions } from "../backends/sqlite/options.ts";
import { InvalidError } from "../errors.ts";
import { isObject } from "../resource/fields.ts";
import { checkCallbacks, checkPositiveInteger } from "./checks.ts";
import type { Limits } from "./layout.ts";
import type { StoreEvent } from "./monitor.ts";

const DEFAULT_MAX_VALUE_BYTES = 1024 * 1024;

/** Options for `openStore`. Those for a backend apply when a URL names it; a backend object has its own. */
export interface StoreOptions extends OrderingOptions {
  /**
   * The largest value, counted as encoded data. The server's own limit still applies.
   * @default {1048576}
   */
  maxValueBytes?: number;
  /**
   * Reads fail with `CorruptError` on a number, stored by another program, that JavaScript would round. `update` always
   * does, since it would write the rounded number back.
   * @default {false}
   */
  exactNumbers?: boolean;
  /**
   * Calls that are waiting at the same moment share one etcd request or one SQLite commit.
   * @default {true}
   */
  coalesce?: boolean;
  /**
   * Hears of violations, endpoint switches, retries and watch reconnects. What it throws is ignored.
   * @default {undefined}
   */
  onEvent?: (event: StoreEvent) => void;
  /**
   * For `etcd://` and `etcds://`.
   * @default {{}}
   */
  etcd?: EtcdOptions;
  /**
   * For `kubernetes://`.
   * @default {{}}
   */
  kubernetes?: KubernetesOptions;
  /**
   * For `sqlite:`.
   * @default {{}}
   */
  sqlite?: SqliteOptions;
  /**
   * For `memory:`.
   * @default {{}}
   */
  memory?: MemoryOptions;
}

export type Settings = Limits & Required<OrderingOptions> & Pick<StoreOptions, "onEvent">;

export function checkStoreOptions(options: StoreOptions): Settings {
  if (!isObject(options as unknown)) throw new InvalidError(`The options must be an object, not ${quote(options)}`);
  const { maxValueBytes = DEFAULT_MAX_VALUE_BYTES, exactNumbers = false, onEvent } = options;
  checkCallbacks({ onEvent });
  checkPositiveInteger("maxValueBytes", maxValueBytes);
  return { ...checkGuardOptions(options), maxValueBytes, exactNumbers, onEvent };
}
