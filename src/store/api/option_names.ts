/** The names of each call's options, for the check against near misses. */
import { OptionNames } from "../../../ordering/option_names.ts";
import { InvalidError } from "../../errors.ts";

const READ = new OptionNames(["signal", "consistency", "minRevision"]);
const GET = READ.and("withTtl");
const SCAN = READ.and("onCorrupt", "at");
const QUERY = SCAN.and("limit", "continue");
/** Every write knows `dryRun`, since one that ignored it would change what the caller wanted left alone. */
const WRITE = new OptionNames(["signal", "dryRun"]);
const CREATE = WRITE.and("ttl", "apiVersion", "contentType");
const SAVE = CREATE.and("etag", "revision");
const LOCK = WRITE.and("ttl", "holder");

const READS: Record<string, OptionNames | undefined> = {
  get: GET,
  find: GET,
  scan: SCAN,
  count: SCAN,
  query: QUERY,
  watch: READ.and("onCorrupt", "after", "filter", "transform", "withPrevious"),
  cache: new OptionNames(["signal", "indexes", "maxWaitMs", "autoIndex", "onChange", "onError"]),
  "cache.find": GET,
  "cache.count": SCAN,
  "cache.query": QUERY,
};
const DELETES: Record<string, OptionNames | undefined> = {
  delete: WRITE.and("etag", "revision", "hint", "validate", "cascade"),
  deleteAll: WRITE.and("onCorrupt", "cascade"),
};
const WRITES_WITHOUT_DRY_RUN: Record<string, OptionNames | undefined> = {
  create: CREATE,
  append: CREATE,
  save: SAVE,
  update: SAVE.and("hint", "initial"),
  transact: READ.and("dryRun"),
  lock: LOCK,
  tryLock: LOCK,
  backup: WRITE.and("overwrite"),
};

/** Refuses a near miss of one of a call's options, and a dry run of a write that has none. */
export function checkOptionNames(operation: string, options: object): void {
  const write = WRITES_WITHOUT_DRY_RUN[operation];
  (write ?? READS[operation] ?? DELETES[operation] ?? READ).check(options);
  if (write && (options as { dryRun?: unknown }).dryRun) {
    throw new InvalidError(`${operation} has no dryRun; only delete and deleteAll do`);
  }
}
