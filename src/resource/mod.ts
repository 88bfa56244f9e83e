/**
 * The data model, with no I/O: resource ids and their stored keys, plain keys, queries, filters, ETags and the rules
 * for JSON values. This file lists the public types; code inside the library imports from the file that it needs.
 *
 * @module
 */
export type { Filter, FilterValue } from "./filter.ts";
export type { IdParts } from "./id_parts.ts";
export type { KeyQuery } from "./plain_key.ts";
export type { Query } from "./query.ts";
export type { KeyRange, ResourceHints, Selection } from "./selection.ts";
export type { ResourceQuery, SubtreeQuery } from "./subtree.ts";
