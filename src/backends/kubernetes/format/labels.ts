import { splitKey, typeOfKey } from "../../../resource/key.ts";
import { partsOf, type Selection } from "../../../resource/selection.ts";
import { sha256 } from "./digest.ts";
import { isInternalKey, isPlainKey } from "./names.ts";

/** The label that says when the object next needs a sweep, in milliseconds since 1970. */
export const EXPIRES_LABEL = "ratchet/expires";

const KIND_LABEL = "ucp.dev/kind";
const RESOURCE_TYPE_LABEL = "ucp.dev/resource-type";
/** Radius's value for a label on which the entries of one object disagree. */
const MULTIPLE = "m_u_l_t_i_p_l_e";
/** The kind label of plain keys. Radius's selectors all ask for its own kind label, so they never match these. */
const PLAIN_KIND_LABEL = "ratchet/kind";
const LABELLED_DIRECTORIES = 6;
/** The labels that a write computes afresh. All others are kept. */
const MANAGED_LABEL = /^(?:ucp\.dev\/(?:kind$|resource-type$|scope-)|ratchet\/(?:kind|expires|path-[0-9]+)$)/;
const VALID_LABEL = /^[A-Za-z0-9](?:[\w.-]{0,61}[A-Za-z0-9])?$/;

type Label = readonly [name: string, value: string];

/** The labels for an object that holds these keys, and those that others have put on it. */
export function labelsFor(keys: readonly string[], existing: Record<string, string> = {}): Record<string, string> {
  const labels = new Map(Object.entries(existing).filter(([name]) => !MANAGED_LABEL.test(name)));
  for (const [name, value] of keys.flatMap(labelsOfKey)) {
    labels.set(name, (labels.get(name) ?? value) === value ? value : MULTIPLE);
  }
  return Object.fromEntries(labels);
}

/** A label selector that matches every object that may hold a key of the selection, and few others. */
export function selectorFor(selection: Selection): string {
  const [first, ...others] = partsOf(selection).map(labelsOfSelection);
  return first.flatMap(([name, value]) => {
    const values = new Set([value, ...others.map((labels) => labels.find(([other]) => other === name)?.[1])]);
    return values.has(undefined) ? [] : `${name} in (${[...values, MULTIPLE]})`;
  }).join(",");
}

function labelsOfSelection({ key, resources, start }: Selection): Label[] {
  return key !== undefined || !resources
    ? labelsOfKey(key ?? start)
    : resourceLabels(resources.kind, resources.rootScope, resources.resourceType);
}

function labelsOfKey(key: string): Label[] {
  if (isPlainKey(key)) {
    const isInternal = isInternalKey(key);
    const directories = key.split(isInternal ? "|" : "/").slice(1, -1).slice(0, LABELLED_DIRECTORIES);
    return [
      [PLAIN_KIND_LABEL, isInternal ? "internal" : "key"],
      ...directories.map((name, i): Label => [`ratchet/path-${i + 1}`, labelSafe(name)]),
    ];
  }
  const parts = splitKey(key)!;
  return resourceLabels(parts.kind, parts.rootScope, typeOfKey(parts));
}

function resourceLabels(kind: string, rootScope: string, type: string | undefined): Label[] {
  const labels: Label[] = [[KIND_LABEL, kind]];
  const segments = rootScope.split("/").slice(rootScope.startsWith("/planes/") ? 2 : 1, -1);
  // The scope is pairs of a type and a name. A last type that has no name gets no label.
  for (let at = 0; at + 1 < segments.length; at += 2) {
    labels.push([`ucp.dev/${labelSafe(`scope-${segments[at]}`, "scope-")}`, labelSafe(segments[at + 1])]);
  }
  if (type !== undefined) labels.push([RESOURCE_TYPE_LABEL, labelSafe(type.replaceAll("/", "_"))]);
  return labels;
}

/** Returns text that is valid in a label, and a hash of any that Kubernetes would refuse or read as selector syntax. */
function labelSafe(text: string, prefix = ""): string {
  return VALID_LABEL.test(text) ? text : `${prefix}x-${sha256(text, 32)}`;
}
