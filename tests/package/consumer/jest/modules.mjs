// For Jest with --experimental-vm-modules, and no configuration.
import { env } from "node:process";
import "@ratchet/store/cli";
import { ETCD_CLIENTS, KUBERNETES_CLIENTS } from "../tls_clients.mjs";

test.each(Object.entries({ ...ETCD_CLIENTS, ...KUBERNETES_CLIENTS }))("%s names a refusal", async (_, client) => {
  await expect(client({ address: env.CLOSED_ADDRESS, ca: env.CA })).rejects.toThrow("ECONNREFUSED");
});
