import type { Revision } from "../../../ordering/revision.ts";
import { isObject } from "../../resource/fields.ts";

/** For data that carries its own revision. None of the methods may modify its argument. */
export interface Versioner {
  /** The data as it is handed out, with the revision in it. */
  stamp(data: unknown, revision: Revision): unknown;
  /** The data as it is stored, without what `stamp` adds. */
  strip(data: unknown): unknown;
  /** The revision that is set in the data, which makes a write conditional on it. */
  revisionOf(data: unknown): Revision | undefined;
}

/**
 * For Kubernetes-style objects. It sets `metadata.resourceVersion` on what is read, strips it and `selfLink` from what
 * is stored, and makes a version that is set a precondition.
 *
 * @example
 * ```ts
 * import { kubernetesVersioner, openStore } from "@ratchet/store";
 *
 * type Pod = { metadata: { name: string; resourceVersion?: string } };
 * await using store = await openStore("memory:");
 * const pods = store.keyspace<Pod>("/registry/pods", { versioner: kubernetesVersioner });
 * const { data } = await pods.create("default/web-0", { metadata: { name: "web-0" } });
 * await pods.save("default/web-0", data); // a ConflictError, had the pod changed meanwhile
 * ```
 */
export const kubernetesVersioner: Versioner = {
  stamp(data, resourceVersion) {
    if (!isObject(data) || (data.metadata !== undefined && !isObject(data.metadata))) return data;
    return { ...data, metadata: { ...data.metadata, resourceVersion } };
  },
  strip(data) {
    if (!isObject(data) || !isObject(data.metadata)) return data;
    const { resourceVersion: _version, selfLink: _link, ...metadata } = data.metadata;
    return { ...data, metadata };
  },
  revisionOf(data) {
    const version = isObject(data) && isObject(data.metadata) ? data.metadata.resourceVersion : undefined;
    // Kubernetes reads both of these as "not set".
    return version === "" || version === "0" ? undefined : version as Revision | undefined;
  },
};
