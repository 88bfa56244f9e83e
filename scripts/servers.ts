// deno task servers [etcd] [etcd-debian] [kube-apiserver] [kube-apiserver-conda] [postgres] [pgbouncer] [haproxy] [nginx]
//
// Fills the per-user cache with the servers that the tests run. With no names: one of each kind.
import type { ServerName } from "../src/testing/servers/binaries.ts";
import { installMissing, SERVER_NAMES, USUAL_SERVERS } from "./servers/install.ts";

const names = (Deno.args.length > 0 ? Deno.args : USUAL_SERVERS) as ServerName[];
const unknown = names.find((name) => !SERVER_NAMES.includes(name));
if (unknown !== undefined) {
  console.error(`Unknown server ${JSON.stringify(unknown)}. Choose from: ${SERVER_NAMES.join(", ")}.`);
  Deno.exit(2);
}
Deno.exit(await installMissing(names) ? 0 : 1);
