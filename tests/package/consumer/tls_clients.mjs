// Every client in the package that opens TLS, but Postgres's. The tests run them on Deno, and on Node from the package.
import { Buffer } from "node:buffer";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { openStore } from "@ratchet/store";
import { EtcdBackend } from "@ratchet/store/etcd";
import { orderedEtcd3 } from "@ratchet/store/ordering/etcd3";

const base64 = (text) => Buffer.from(text).toString("base64");

async function withFile(text, use) {
  const directory = mkdtempSync(join(tmpdir(), "ratchet-tls-"));
  try {
    writeFileSync(join(directory, "file"), text);
    return await use(join(directory, "file"));
  } finally {
    rmSync(directory, { recursive: true });
  }
}

async function find(url, options) {
  const store = await openStore(url, options);
  await store.find("/planes/radius/local").finally(() => store.close());
}

function withKubeconfig({ address, ca, proxy }, user, use) {
  const cluster = { server: `https://${address}`, "certificate-authority-data": base64(ca), "proxy-url": proxy };
  const config = {
    clusters: [{ name: "a", cluster }],
    users: [{ name: "a", user }],
    contexts: [{ name: "a", context: { cluster: "a", user: "a" } }],
    "current-context": "a",
  };
  return withFile(JSON.stringify(config), (path) => use(`kubernetes://a?kubeconfig=${path}`));
}

async function withDropIn({ address, ca }, use) {
  const etcd = orderedEtcd3({ hosts: `https://${address}`, credentials: { rootCertificate: Buffer.from(ca) } });
  await use(etcd).finally(() => etcd.close());
}

/** Each makes one call to `address`, and trusts `ca`. */
export const ETCD_CLIENTS = {
  "an etcds:// store": ({ address, ca }) => find(`etcds://app:secret@${address}`, { etcd: { tls: { ca } } }),
  "the drop-in": (target) => withDropIn(target, (etcd) => etcd.get("a").string()),
  "the drop-in's administration": (target) => withDropIn(target, (etcd) => etcd.maintenance.status()),
  async "EtcdBackend.client"({ address, ca }) {
    const backend = new EtcdBackend({ endpoints: [address], tls: { ca } });
    await backend.client.get("a").string().finally(() => backend.close());
  },
};

export const KUBERNETES_CLIENTS = {
  "a Kubernetes store": (target) => withKubeconfig(target, { token: "secret" }, find),
  async installCrd(target) {
    const { installCrd } = await import("@ratchet/store/kubernetes");
    await withKubeconfig(target, { token: "secret" }, installCrd);
  },
  "an OIDC login"(target) {
    const config = {
      "client-id": "app",
      "refresh-token": "secret",
      "idp-issuer-url": `https://${target.address}`,
      "idp-certificate-authority-data": base64(target.ca),
    };
    return withKubeconfig(target, { "auth-provider": { name: "oidc", config } }, find);
  },
};

/** The message that a call fails with. The tests' servers let none succeed. */
export const failureOf = (call) => call.then(() => "it succeeded", (error) => error.message);
