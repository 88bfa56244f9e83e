import { randomUUID } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import type { Certificates } from "../certificates.ts";
import type { KubernetesAccess } from "./types.ts";

/** Where a cluster is, and where its files go. */
export interface Site {
  directory: string;
  namespace: string;
  endpoints: string[];
  ca: string;
}

/** Writes a kubeconfig for a token or a client certificate, and makes the store URL that uses it. */
export function grantAccess(site: Site, credentials: { token: string } | Certificates): KubernetesAccess {
  const { directory, namespace, endpoints, ca } = site;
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
