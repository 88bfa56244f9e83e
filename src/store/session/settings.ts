import { checkGuardOptions, GUARD_OPTIONS, type OrderingOptions } from "../../../ordering/options.ts";
import { quote } from "../../../ordering/quote.ts";
import { InvalidError } from "../../errors.ts";
import { KEEP_LITERALS } from "../../resource/exact_number.ts";
import { isObject } from "../../resource/fields.ts";
import { checkCallbacks, checkPositiveInteger } from "../api/checks.ts";
import type { StoreOptions } from "../api/store_options.ts";
import type { Limits } from "../layout/layout.ts";

const DEFAULT_MAX_VALUE_BYTES = 1024 * 1024;
const BACKENDS = ["etcd", "kubernetes", "postgres", "sqlite", "memory"];
const OPTIONS = GUARD_OPTIONS.and("maxValueBytes", "exactNumbers", "bigint", "coalesce", "receipts", ...BACKENDS);

/** A store's options, checked and with their defaults filled in. */
export type Settings = Limits & Required<Omit<OrderingOptions, "hedge">> & Pick<StoreOptions, "hedge" | "onEvent">;

export function checkStoreOptions(options: StoreOptions): Settings {
  if (!isObject(options as unknown)) throw new InvalidError(`The options must be an object, not ${quote(options)}`);
  OPTIONS.check(options);
  const { maxValueBytes = DEFAULT_MAX_VALUE_BYTES, exactNumbers = false, bigint = false, hedge, onEvent } = options;
  checkCallbacks({ onEvent });
  checkPositiveInteger("maxValueBytes", maxValueBytes);
  if (typeof bigint !== "boolean") throw new InvalidError(`bigint must be true or false, not ${quote(bigint)}`);
  const numbers = KEEP_LITERALS in options ? "literal" : bigint ? "bigint" : "double";
  return { ...checkGuardOptions(options), maxValueBytes, exactNumbers, numbers, hedge, onEvent };
}
