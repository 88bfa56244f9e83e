import { Etcd3 } from "etcd3";
import { Buffer } from "node:buffer";
import type { EtcdCluster } from "../../src/testing/mod.ts";

/**
 * Turns authentication on, and makes an ordinary user who may read and write under `prefixes` and nowhere else. The
 * returned `url` logs in as that user. Start the cluster with `--bcrypt-cost=4` to keep logins quick.
 */
export async function enableAuth(etcd: EtcdCluster, prefixes: string[]) {
  const user = { username: "app", password: "app-password" }, root = { username: "root", password: "root-password" };
  const tls = etcd.certificates;
  const admin = new Etcd3({
    hosts: `${tls ? "https" : "http"}://${etcd.endpoints[0]}`,
    // TLS takes no IP address as a server name, which is what etcd3 would send.
    grpcOptions: { "grpc.ssl_target_name_override": "localhost" },
    credentials: tls &&
      { rootCertificate: Buffer.from(tls.ca), certChain: Buffer.from(tls.cert), privateKey: Buffer.from(tls.key) },
  });
  try {
    await (await admin.user(root.username).create(root.password)).addRole(await admin.role("root").create());
    const role = await admin.role("app").create();
    for (const prefix of prefixes) await role.grant({ permission: "Readwrite", range: admin.range({ prefix }) });
    await (await admin.user(user.username).create(user.password)).addRole(role);
    await admin.auth.authEnable();
  } finally {
    admin.close();
  }
  return { ...user, root, url: etcd.url.replace("://", `://${user.username}:${user.password}@`) };
}
