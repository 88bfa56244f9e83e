// node tls_calls.mjs CLIENT TARGETS
// Calls each target of a JSON array with one of tls_clients.mjs, and prints how the calls failed.
import process from "node:process";
import { ETCD_CLIENTS, failureOf, KUBERNETES_CLIENTS } from "./tls_clients.mjs";

const [name, targets] = process.argv.slice(2);
const client = ETCD_CLIENTS[name] ?? KUBERNETES_CLIENTS[name];
console.log(await Promise.all(JSON.parse(targets).map((target) => failureOf(client(target)))));
