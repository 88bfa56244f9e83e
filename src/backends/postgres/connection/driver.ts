/**
 * Makes a client of npm:pg that owes nothing to the package's global settings. The application shares the package, and
 * its `pg.defaults`, type parsers and variables are meant for its own queries.
 */
import type { Socket } from "node:net";
// @ts-types="@types/pg"
import type pg from "pg";
// The package's main module gives another driver when NODE_PG_FORCE_NATIVE is set.
import JavaScriptClient from "pg/lib/client.js";
import type { Address } from "../url/addresses.ts";
import type { Login } from "./login.ts";

const Client: typeof pg.Client = JavaScriptClient;

/** Every column comes as text. */
const AS_TEXT = { getTypeParser: () => String } as unknown as pg.CustomTypesConfig;

/** The parts of a client that its types leave out. */
interface Internals {
  binary: boolean;
  connectionParameters: { query_timeout: number };
  getStartupConf(): Login["startup"];
}

export function isEncrypted(socket: Socket): boolean {
  return "encrypted" in socket;
}

/** A client for a socket that is open already. */
export function createClient(socket: Socket, address: Address, login: Login): pg.Client {
  const client = new Client({
    host: address.host,
    port: address.port,
    ...login.startup,
    password: () => login.password(address),
    enableChannelBinding: login.channelBinding !== "disable" && isEncrypted(socket),
    stream: () => Object.assign(socket, { connect: () => socket }),
    ssl: false,
    sslnegotiation: "postgres",
    types: AS_TEXT,
  } as pg.ClientConfig);

  // The constructor takes `false` and 0 for "not given", so no option can turn a default off.
  const internals = client as unknown as Internals;
  internals.binary = false;
  internals.connectionParameters.query_timeout = 0;
  internals.getStartupConf = () => login.startup;
  return client;
}

export function logIn(client: pg.Client): Promise<unknown> {
  const loggingIn = client.connect();
  containParserErrors(client.connection.stream as Socket);
  client.connection.emit("connect");
  return loggingIn;
}

/** npm:pg throws from its listener at a message that it does not know, which would end the process. */
function containParserErrors(socket: Socket): void {
  const [parse] = socket.listeners("data") as ((chunk: Uint8Array) => void)[];
  socket.on("data", (chunk: Uint8Array) => {
    try {
      parse(chunk);
    } catch (cause) {
      const message = "sent a message that npm:pg cannot read, such as a request for a GSSAPI or SSPI login";
      socket.destroy(new Error(message, { cause }));
    }
  });
  socket.off("data", parse);
}
