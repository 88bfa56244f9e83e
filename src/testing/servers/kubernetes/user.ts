import { randomUUID } from "node:crypto";
import { bodyOf } from "../request.ts";
import { waitFor } from "../wait_for.ts";
import type { KubernetesApiServer } from "./types.ts";

const RBAC = "rbac.authorization.k8s.io";
const TOKEN_LIFETIME_SECONDS = 86_400;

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
