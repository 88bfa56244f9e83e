// deno-lint-ignore-file no-explicit-any
import { assertEquals } from "@std/assert";
import { createHash } from "node:crypto";
import { openStore, type Store, type StoreOptions, type WatchEvent } from "../../../mod.ts";
import { labelsFor } from "../../../src/backends/kubernetes/format/labels.ts";
import { Names } from "../../../src/backends/kubernetes/format/names.ts";
import { role } from "../../../src/backends/kubernetes/mod.ts";
import { locateId } from "../../../src/resource/id.ts";
import type { KubernetesCluster, KubernetesUser } from "../../../src/testing/servers/kubernetes/types.ts";
import { bodyOf } from "../../../src/testing/servers/request.ts";

export const EVERYTHING = { rootScope: "/", scopeRecursive: true };
export const COLLIDING = { kubernetes: { hash: () => "0" } };

export function app(name: string, group = "shop") {
  return `/planes/radius/local/resourceGroups/${group}/providers/Applications.Core/applications/${name}`;
}

export function namesOf(id: string) {
  const [sha256, sha1] = new Names().all(locateId(id).key);
  return { sha1, sha256 };
}

/** Sets environment variables until the result is disposed of. */
export function setEnv(variables: Record<string, string>): Disposable {
  const before = Object.keys(variables).map((name) => [name, Deno.env.get(name)] as const);
  for (const [name, value] of Object.entries(variables)) Deno.env.set(name, value);
  return {
    [Symbol.dispose]() {
      for (const [name, value] of before) value === undefined ? Deno.env.delete(name) : Deno.env.set(name, value);
    },
  };
}

export function withEnv<R>(variables: Record<string, string>, action: () => R): R {
  using _ = setEnv(variables);
  return action();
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

/** Runs `action` for each number below `count`, a few at a time. */
export async function times(count: number, action: (i: number) => Promise<unknown>) {
  let next = 0;
  await Promise.all(Array.from({ length: 8 }, async () => {
    while (next < count) await action(next++);
  }));
}

/** A fresh namespace, whose stores and servers end with it. */
export class Space implements AsyncDisposable {
  readonly path: string;
  readonly #stops: (() => unknown)[] = [];
  #user: Promise<KubernetesUser> | undefined;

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

  /** A user who has only the documented Role, in this namespace. */
  user() {
    return this.#user ??= this.cluster.createUser(role(this.namespace), { namespace: this.namespace });
  }

  /** A store for that user. */
  async openAsUser(options: StoreOptions = {}): Promise<Store<any>> {
    const { kubeconfig } = await this.user();
    return await this.open({ ...options, kubernetes: { kubeconfig, ...options.kubernetes } });
  }

  /** Creates an object as the administrator, and deletes it with the space. */
  async apply(collection: string, object: object, name = this.namespace) {
    bodyOf(await this.cluster.request("POST", collection, { metadata: { name }, ...object }), `POST ${collection}`);
    this.defer(() => this.cluster.request("DELETE", `${collection}/${name}`));
  }

  /** Moves the cluster's revision on, unheard by the cache of Ratchet's type. */
  async writeAnotherType(): Promise<string> {
    const path = `/api/v1/namespaces/${this.namespace}/configmaps`;
    const { body } = await this.cluster.request<any>("POST", path, { metadata: { generateName: "c" } });
    return body.metadata.resourceVersion;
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
    object.metadata.labels = labelsFor(object.entries.map((entry: any) => locateId(entry.id).key));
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
