// deno-lint-ignore-file no-explicit-any
import { assertEquals } from "@std/assert";
import { createHash } from "node:crypto";
import { openStore, type Store, type StoreOptions, type WatchEvent } from "../../../mod.ts";
import { labelsFor } from "../../../src/backends/kubernetes/format/labels.ts";
import { Names } from "../../../src/backends/kubernetes/format/names.ts";
import { parseId } from "../../../src/resource/id.ts";
import type { KubernetesCluster } from "../../../src/testing/servers/kubernetes/types.ts";

export const EVERYTHING = { rootScope: "/", scopeRecursive: true };
export const COLLIDING = { kubernetes: { hash: () => "0" } };

export function app(name: string, group = "shop") {
  return `/planes/radius/local/resourceGroups/${group}/providers/Applications.Core/applications/${name}`;
}

export function namesOf(id: string) {
  const [sha256, sha1] = new Names().all(parseId(id).key);
  return { sha1, sha256 };
}

export function withEnv<R>(variables: Record<string, string>, action: () => R): R {
  const before = Object.keys(variables).map((name) => [name, Deno.env.get(name)] as const);
  for (const [name, value] of Object.entries(variables)) Deno.env.set(name, value);
  try {
    return action();
  } finally {
    for (const [name, value] of before) value === undefined ? Deno.env.delete(name) : Deno.env.set(name, value);
  }
}

/** The next events that are not bookmarks. */
export async function take(watch: AsyncIterable<WatchEvent<any>>, count: number): Promise<any[]> {
  const iterator = watch[Symbol.asyncIterator]();
  const events = [];
  while (events.length < count) {
    const { value } = await iterator.next();
    if (value.type !== "bookmark") events.push(value);
  }
  return events;
}

/** A fresh namespace, whose stores and servers end with it. */
export class Space implements AsyncDisposable {
  readonly path: string;
  readonly #stops: (() => unknown)[] = [];

  constructor(readonly cluster: KubernetesCluster, readonly namespace = `n${crypto.randomUUID()}`) {
    this.path = `/apis/ucp.dev/v1alpha1/namespaces/${namespace}/resources`;
  }

  static async in(cluster: KubernetesCluster) {
    const space = new Space(cluster);
    assertEquals(
      (await cluster.request("POST", "/api/v1/namespaces", { metadata: { name: space.namespace } })).status,
      201,
    );
    return space;
  }

  defer(stop: () => unknown) {
    this.#stops.unshift(stop);
  }

  /** A store on the first API server, unless the options say otherwise. */
  async open(options: StoreOptions = {}): Promise<Store<any>> {
    const kubernetes = { kubeconfig: this.cluster.kubeconfig, ...options.kubernetes };
    const store = await openStore(`kubernetes://${this.namespace}`, { ...options, kubernetes });
    this.defer(() => store.close());
    return store;
  }

  /** A copy of the administrator's kubeconfig, with changes. */
  kubeconfig({ cluster = {}, user }: { cluster?: object; user?: object }): string {
    const config = JSON.parse(Deno.readTextFileSync(this.cluster.kubeconfig));
    Object.assign(config.clusters[0].cluster, cluster);
    if (user) config.users[0].user = user;
    return this.file(JSON.stringify(config));
  }

  file(text: string): string {
    const path = Deno.makeTempFileSync();
    Deno.writeTextFileSync(path, text);
    this.defer(() => Deno.removeSync(path));
    return path;
  }

  async objects(selector = ""): Promise<any[]> {
    return (await this.cluster.request<any>("GET", `${this.path}?labelSelector=${selector}`)).body.items;
  }

  async patch(name: string, patch: object) {
    assertEquals((await this.cluster.request("PATCH", `${this.path}/${name}`, patch)).status, 200);
  }

  /** Saves as Radius does: the etag is a hash of the data, labels are replaced, and annotations stay. */
  async saveAsRadius(name: string, id: string, data: object | undefined) {
    const found = await this.cluster.request<any>("GET", `${this.path}/${name}`);
    const object = found.status === 200
      ? found.body
      : { apiVersion: "ucp.dev/v1alpha1", kind: "Resource", metadata: { name } };
    const etag = createHash("sha1").update(JSON.stringify(data ?? null)).digest("hex");
    const others = (object.entries ?? []).filter((entry: any) => entry.id !== id);
    object.entries = [...others, { id, etag, apiVersion: "", contentType: "", data }];
    object.metadata.labels = labelsFor(object.entries.map((entry: any) => parseId(entry.id).key));
    const [method, path] = found.status === 200 ? ["PUT", `${this.path}/${name}`] : ["POST", this.path];
    const { status, body } = await this.cluster.request<any>(method, path, object);
    assertEquals(Math.floor(status / 100), 2);
    return body.metadata.resourceVersion as string;
  }

  async [Symbol.asyncDispose]() {
    for (const stop of this.#stops) await stop();
  }
}

/** Gives a test its own namespace in the shared cluster. */
export type NewSpace = () => Promise<Space>;
