import { once } from "node:events";
import { findPgBouncer, PGBOUNCER_REMEDY } from "../binaries.ts";
import { dial, freeEndpoint, parseEndpoint } from "../ports.ts";
import { RestartableServer } from "../process.ts";
import type { Sandbox } from "../sandbox.ts";
import { Installation } from "./installation.ts";
import { HOST, type Logins, OWNER } from "./login.ts";
import type { PgBouncer } from "./types.ts";

/** Starts a PgBouncer with few server connections, which it hands out in turn, so that session state cannot last. */
export async function startPgBouncer(
  sandbox: Sandbox,
  { passwords, urlOf }: Logins,
  target: number,
): Promise<PgBouncer> {
  const binary = findPgBouncer();
  if (!binary) throw new Error(PGBOUNCER_REMEDY);
  const installation = new Installation(sandbox, binary, "pgbouncer");
  const endpoint = await freeEndpoint(HOST);
  const { port } = parseEndpoint(endpoint);
  const configuration = installation.writeFile(
    `pgbouncer-${port}.ini`,
    `[databases]
* = host=${HOST} port=${target}
[pgbouncer]
listen_addr = ${HOST}
listen_port = ${port}
unix_socket_dir =
auth_type = scram-sha-256
auth_file = ${installation.writeFile(`pgbouncer-${port}.users`, `"${OWNER}" "${passwords.owner}"\n`)}
pool_mode = transaction
default_pool_size = 3
server_round_robin = 1
server_login_retry = 1
server_tls_sslmode = prefer
`,
  );
  const server = new RestartableServer(() => installation.spawn([configuration]), async () => {
    const socket = dial(endpoint);
    await once(socket, "connect").finally(() => socket.destroy());
    return true;
  });
  await server.start();
  return { endpoint, url: urlOf([endpoint], { sslmode: "disable" }), ...server.controls };
}
