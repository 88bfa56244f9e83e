import { splitKey, typeOfKey } from "../../../resource/key.ts";
import type { Selection } from "../../../resource/selection.ts";
import { sha256 } from "./digest.ts";
import { isPlainKey } from "./names.ts";

/** When the object next needs a sweep, in milliseconds since 1970. */
export const EXPIRES = "ratchet/expires";

const KIND = "ucp.dev/kind";
const RESOURCE_TYPE = "ucp.dev/resource-type";
const MULTIPLE = "m_u_l_t_i_p_l_e";
/** Every selector of Radius's asks for its own kind label, so objects with only these stay out of its sight. */
const PLAIN = "ratchet/kind";
const LABELLED_DIRECTORIES = 6;
const OURS = /^(?:ucp\.dev\/(?:kind$|resource-type$|scope-)|ratchet\/(?:kind|expires|path-[0-9]+)$)/;
const VALID = /^[A-Za-z0-9](?:[\w.-]{0,61}[A-Za-z0-9])?$/;

type Label = readonly [name: string, value: string];

/** The labels for an object that holds these keys, and those that others have put on it. */
export function labelsFor(keys: readonly string[], existing: Record<string, string> = {}): Record<string, string> {
  const labels = new Map(Object.entries(existing).filter(([name]) => !OURS.test(name)));
  for (const [name, value] of keys.flatMap(labelsOfKey)) {
    labels.set(name, (labels.get(name) ?? value) === value ? value : MULTIPLE);
  }
  return Object.fromEntries(labels);
}

/** Selects every object that may hold a key of the selection, and few others. */
export function selectorFor({ key, resources, start }: Selection): string {
  const labels = key !== undefined || !resources
    ? labelsOfKey(key ?? start)
    : resourceLabels(resources.kind, resources.rootScope, resources.resourceType);
  return labels.map(([name, value]) => `${name} in (${value},${MULTIPLE})`).join(",");
}

function labelsOfKey(key: string): Label[] {
  if (isPlainKey(key)) {
    const directories = key.split("/").slice(1, -1).slice(0, LABELLED_DIRECTORIES);
    return [[PLAIN, "key"], ...directories.map((name, i): Label => [`ratchet/path-${i + 1}`, valid(name)])];
  }
  const parts = splitKey(key)!;
  return resourceLabels(parts.kind, parts.rootScope, typeOfKey(parts));
}

function resourceLabels(kind: string, rootScope: string, type: string | undefined): Label[] {
  const labels: Label[] = [[KIND, kind]];
  const segments = rootScope.split("/").slice(rootScope.startsWith("/planes/") ? 2 : 1, -1);
  // A last type without a name selects nothing narrower.
  for (let at = 0; at + 1 < segments.length; at += 2) {
    labels.push([`ucp.dev/${valid(`scope-${segments[at]}`, "scope-")}`, valid(segments[at + 1])]);
  }
  if (type !== undefined) labels.push([RESOURCE_TYPE, valid(type.replaceAll("/", "_"))]);
  return labels;
}

/** Text that Kubernetes would refuse, or read as part of a selector, is replaced by its hash. */
function valid(text: string, prefix = ""): string {
  return VALID.test(text) ? text : `${prefix}x-${sha256(text, 32)}`;
}
