import { addToRevision } from "../../../../ordering/revision.ts";
import type { Expectation, KeyCondition, RangeCondition, ValueCondition } from "../../../backend.ts";
import { revisionOfEtag } from "../../../resource/etag.ts";
import { prefixRange } from "../../../resource/selection.ts";
import { isWritten, type Keys } from "../keys.ts";
import type { Compare } from "../wire/requests.ts";

/** etcd gives a missing key revision 0, so an expectation that no key can meet needs another. */
const IMPOSSIBLE = "-1";

export function compareFor(key: string, expect: Expectation): Compare {
  if (expect === "absent") return { key, result: "Equal", mod_revision: "0" };
  const { etag, revision } = expect;
  if (etag === undefined && revision === undefined) return { key, result: "Greater", mod_revision: "0" };
  const wanted = etag === undefined ? revision : revisionOfEtag(etag);
  const possible = wanted !== undefined && isWritten(wanted) && (revision ?? wanted) === wanted;
  return { key, result: "Equal", mod_revision: possible ? wanted : IMPOSSIBLE };
}

export function compareRange(keys: Keys, { range, revision }: RangeCondition): Compare {
  return { ...keys.bounds(range), result: "Less", mod_revision: addToRevision(revision, 1) };
}

/** The compares for any condition. One of values fails on an empty range, as a `ValueCondition` must. */
export function comparesFor(keys: Keys, condition: KeyCondition | RangeCondition | ValueCondition): Compare[] {
  if ("key" in condition) return [compareFor(keys.prefixed(condition.key), condition.expect)];
  if ("revision" in condition) return [compareRange(keys, condition)];
  const bounds = keys.bounds(condition.range), { start, end } = prefixRange(condition.valuePrefix);
  return [{ ...bounds, result: "Greater", value: start }, { ...bounds, result: "Less", value: end }];
}
