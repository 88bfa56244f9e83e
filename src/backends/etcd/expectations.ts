import type { Buffer } from "node:buffer";
import type { ICompare } from "etcd3";
import type { Expectation } from "../../backend.ts";
import { revisionOfEtag } from "../../resource/etag.ts";
import { isWritten } from "./keys.ts";

/** etcd gives a missing key revision 0, so an expectation that no key can meet needs another. */
const IMPOSSIBLE = "-1";

export function compareFor(key: Buffer, expect: Expectation): ICompare {
  if (expect === "absent") return { key, target: "Mod", result: "Equal", mod_revision: "0" };
  const { etag, revision } = expect;
  if (etag === undefined && revision === undefined) return { key, target: "Mod", result: "Greater", mod_revision: "0" };
  const wanted = etag === undefined ? revision : revisionOfEtag(etag);
  const possible = wanted !== undefined && isWritten(wanted) && (revision ?? wanted) === wanted;
  return { key, target: "Mod", result: "Equal", mod_revision: possible ? wanted : IMPOSSIBLE };
}
