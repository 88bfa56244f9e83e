// The middlebox for the Postgres wire protocol, without TLS.
import { Buffer } from "node:buffer";
import type { Socket } from "node:net";
import { dial, listen, type Listener } from "../../../src/testing/servers/ports.ts";
import type { Caller, Middlebox, Refusal } from "./middlebox.ts";
import { Session, SpareSessions } from "./postgres_session.ts";
import { errorResponse, onMessages, PARSE_COMPLETE, READY, Statements, typeOf } from "./postgres_wire.ts";

const SSL_REQUEST_BYTES = 8;

interface PostgresRefusal extends Refusal {
  severity: "ERROR" | "FATAL";
  code: string;
}

const STATEMENT_REFUSALS: readonly PostgresRefusal[] = [
  { severity: "ERROR", code: "25006", name: "cannot execute UPDATE in a read-only transaction" },
  { severity: "ERROR", code: "40001", name: "canceling statement due to conflict with recovery" },
  { severity: "ERROR", code: "40P01", name: "deadlock detected" },
  { severity: "ERROR", code: "42501", name: "permission denied for schema ratchet", excuses: "denied" },
  { severity: "ERROR", code: "53100", name: "could not extend file: No space left on device", excuses: "no_space" },
  { severity: "ERROR", code: "53200", name: "out of memory" },
  { severity: "ERROR", code: "54000", name: "string too long to represent as jsonb string", excuses: "too_large" },
  { severity: "ERROR", code: "55P03", name: "canceling statement due to lock timeout" },
  { severity: "ERROR", code: "57014", name: "canceling statement due to statement timeout" },
  { severity: "FATAL", code: "57P01", name: "terminating connection due to administrator command" },
  // From PgBouncer.
  { severity: "FATAL", code: "08P01", name: "query_wait_timeout" },
  { severity: "FATAL", code: "08P01", name: "server conn crashed?" },
];

const LOGIN_REFUSALS: readonly PostgresRefusal[] = [
  { severity: "FATAL", code: "28P01", name: 'password authentication failed for user "ratchet"', excuses: "denied" },
  { severity: "FATAL", code: "53300", name: "sorry, too many clients already" },
  { severity: "FATAL", code: "57P03", name: "the database system is starting up" },
];

/** `url` names the one server, and the login for the sessions that the middlebox opens by itself. */
export async function startPostgresMiddlebox(middlebox: Middlebox, url: string): Promise<Listener> {
  const spares = new SpareSessions(url);
  const clients = new Set<Socket>();
  const listener = await listen("127.0.0.1", async (client) => {
    clients.add(client);
    client.on("error", () => {}).on("close", () => clients.delete(client));
    const startup = await startupOf(client);
    if (!await middlebox.admit(callerOf(client, LOGIN_REFUSALS)) || client.destroyed) return;
    const server = dial(new URL(url).host);
    server.write(startup);
    serve(middlebox, client, server, spares);
  });
  return {
    endpoint: listener.endpoint,
    close() {
      spares.close();
      for (const client of clients) client.destroy();
      return listener.close();
    },
  };
}

/** The client's first message, after any request for TLS has been turned down. */
function startupOf(client: Socket): Promise<Buffer> {
  return new Promise((resolve) => {
    client.on("data", function onData(chunk: Buffer) {
      if (chunk.length === SSL_REQUEST_BYTES) return void client.write("N");
      client.off("data", onData);
      resolve(chunk);
    });
  });
}

function serve(middlebox: Middlebox, client: Socket, server: Socket, spares: SpareSessions): void {
  const session = new Session(server, (message) => client.write(message));
  const statements = new Statements();
  const messages: Buffer[] = [];
  let previous = Promise.resolve();
  client.on("close", () => server.destroy());
  server.on("close", () => client.end());

  async function relay(request: Buffer[]): Promise<void> {
    const body = statements.inline(request);
    const hasParse = request.some((message) => typeOf(message) === "P");
    let isAnswered = false;
    let copies = 0;
    const answering = middlebox.relay({
      ...callerOf(client, STATEMENT_REFUSALS),
      body,
      isWrite: /CALL |\.settle|\.open_receipt/.test(body.toString("latin1", 0, 100)),
      async send({ movesOn, overlaps }) {
        const isOwn = !isAnswered && !server.destroyed && (copies === 0 || !(movesOn || overlaps));
        copies++;
        const reply = await (isOwn ? session : spares).send(body);
        const isUnasked = !hasParse && reply?.subarray(0, PARSE_COMPLETE.length).equals(PARSE_COMPLETE);
        return reply && { body: reply.subarray(isUnasked ? PARSE_COMPLETE.length : 0) };
      },
      respond: () => ({ write: (bytes) => void client.write(bytes), end: () => isAnswered = true }),
    });
    await answering;
    isAnswered = true;
  }

  /** What changes a session, or belongs to a transaction, has no meaning on another. */
  async function pass(request: Buffer[]): Promise<void> {
    const reply = await session.send(statements.inline(request));
    if (reply) client.write(reply);
  }

  onMessages(client, (message) => {
    const type = typeOf(message);
    if (type === "p" || type === "X") return void server.write(message); // A password, or goodbye.
    messages.push(message);
    if (type !== "S" && type !== "Q") return;
    const request = messages.splice(0);
    previous = previous.then(() => type === "Q" || session.isInTransaction ? pass(request) : relay(request));
  });
}

function callerOf(client: Socket, refusals: readonly PostgresRefusal[]): Caller<PostgresRefusal> {
  return {
    refusals,
    refuse({ severity, code, name }) {
      const error = errorResponse(severity, code, name);
      if (severity === "FATAL") client.end(error);
      else client.write(Buffer.concat([error, READY]));
    },
    reset: () => void client.destroy(),
  };
}
