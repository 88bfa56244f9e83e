import { randomUUID } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import type { Certificates } from "../certificates.ts";
import { bodyOf } from "../request.ts";
import { waitFor } from "../wait_for.ts";
import type { KubernetesAccess, KubernetesApiServer } from "./types.ts";

const RBAC = "rbac.authorization.k8s.io";
const TOKEN_LIFETIME_SECONDS = 86_400;

/** What a kubeconfig says about the cluster, and the directory to write it in. */
export interface KubeconfigOptions {
  directory: string;
  namespace: string;
  endpoints: string[];
  ca: string;
}

/** Writes a kubeconfig for a token or a client certificate, and makes the store URL that uses it. */
export function writeKubeconfig(
  options: KubeconfigOptions,
  credentials: { token: string } | Certificates,
): KubernetesAccess {
  const { directory, namespace, endpoints, ca } = options;
  const name = "ratchet";
  const user = "token" in credentials
    ? credentials
    : { "client-certificate-data": btoa(credentials.cert), "client-key-data": btoa(credentials.key) };
  const config = {
    apiVersion: "v1",
    kind: "Config",
    clusters: [{ name, cluster: { server: endpoints[0], "certificate-authority-data": btoa(ca) } }],
    users: [{ name, user }],
    contexts: [{ name, context: { cluster: name, user: name, namespace } }],
    "current-context": name,
  };
  const kubeconfig = join(directory, `kubeconfig-${randomUUID()}.json`);
  writeFileSync(kubeconfig, JSON.stringify(config, null, 2), { mode: 0o600 });

  const query = new URLSearchParams({ kubeconfig });
  if (endpoints.length > 1) endpoints.forEach((endpoint) => query.append("server", endpoint));
  return { kubeconfig, url: `kubernetes://${namespace}?${query}` };
}

/** Makes a service account that is bound to `rules` alone, and returns its token once every server honours them. */
export async function createToken(
  servers: KubernetesApiServer[],
  namespace: string,
  rules: readonly object[],
): Promise<string> {
  const name = `user-${randomUUID()}`;
  const metadata = { name };
  const create = async <Body>(path: string, body: object, server = servers[0]) =>
    bodyOf(await server.request<Body>("POST", path, body), `POST ${path}`);

  // A rule for a resource that does not exist grants nothing, and shows when the role has reached a server.
  const marker = { group: "ratchet.invalid", resource: "markers", verb: "get" };
  const markerRule = { apiGroups: [marker.group], resources: [marker.resource], verbs: [marker.verb] };
  const accounts = `/api/v1/namespaces/${namespace}/serviceaccounts`;
  await create(accounts, { metadata });
  await create(`/apis/${RBAC}/v1/namespaces/${namespace}/roles`, { metadata, rules: [...rules, markerRule] });
  await create(`/apis/${RBAC}/v1/namespaces/${namespace}/rolebindings`, {
    metadata,
    roleRef: { apiGroup: RBAC, kind: "Role", name },
    subjects: [{ kind: "ServiceAccount", name, namespace }],
  });

  const spec = { user: `system:serviceaccount:${namespace}:${name}`, resourceAttributes: { namespace, ...marker } };
  const reviews = "/apis/authorization.k8s.io/v1/subjectaccessreviews";
  for (const server of servers) {
    await waitFor("the role to take effect", async () => {
      return (await create<{ status: { allowed: boolean } }>(reviews, { spec }, server)).status.allowed;
    });
  }
  const tokenRequest = { spec: { expirationSeconds: TOKEN_LIFETIME_SECONDS } };
  return (await create<{ status: { token: string } }>(`${accounts}/${name}/token`, tokenRequest)).status.token;
}
