/**
 * The conformance suite's checks, one file for each topic.
 *
 * @module
 */
import type { Topic } from "../behaviour.ts";
import { bigints } from "./bigints.ts";
import { cache } from "./watch/cache.ts";
import { compaction } from "./watch/compaction.ts";
import { deletes } from "./deletes.ts";
import { cascades, kinds, subtrees } from "./hierarchy/mod.ts";
import { keyspaces } from "./keyspaces.ts";
import { lifetime } from "./lifetime.ts";
import { locks } from "./locks.ts";
import { ordering } from "./ordering.ts";
import { queries } from "./queries.ts";
import { resources } from "./resources.ts";
import { transactions } from "./transactions.ts";
import { ttl } from "./ttl.ts";
import { updates } from "./updates.ts";
import { values } from "./values.ts";
import { watchDelivery } from "./watch/watch_delivery.ts";
import { watches } from "./watch/watches.ts";
import { writes } from "./writes.ts";

/** Every topic, under the name that its cases carry. */
export const TOPICS: Record<string, Topic> = {
  write: writes,
  value: values,
  bigint: bigints,
  update: updates,
  delete: deletes,
  query: queries,
  id: resources,
  kind: kinds,
  under: subtrees,
  cascade: cascades,
  keyspace: keyspaces,
  watch: { ...watches, ...watchDelivery },
  ttl,
  transaction: transactions,
  lock: locks,
  ordering,
  cache,
  lifetime,
  compaction,
};
