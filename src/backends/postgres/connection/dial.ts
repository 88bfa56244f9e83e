// @ts-types="@types/pg"
import type pg from "pg";
import { EndpointError } from "../../../errors.ts";
import type { Address } from "../url/addresses.ts";
import { createClient, isEncrypted, logIn } from "./driver.ts";
import { guardLogin } from "./login.ts";
import type { Settings } from "./settings.ts";
import { openSocket } from "./socket.ts";

/** What `target_session_attrs` asks of a session. The values that allow writes leave the choice to the store. */
const SESSION_CHECKS = {
  "standby": "SELECT WHERE pg_catalog.pg_is_in_recovery()",
  "read-only": "SELECT WHERE pg_catalog.current_setting('transaction_read_only') = 'on'",
};

/** Connects and logs in. `signal` cuts the connection, both before and after that. It throws npm:pg's own errors too. */
export async function dial(address: Address, settings: Settings, signal: AbortSignal): Promise<pg.Client> {
  const socket = await openSocket(address, settings, signal);
  try {
    const client = createClient(socket, address, settings.login);
    client.on("error", () => {});
    guardLogin(client.connection, settings.login, isEncrypted(socket), (error) => {
      // A socket that has been destroyed takes no password.
      socket.destroy();
      client.connection.emit("error", error);
    });
    await logIn(client);
    await checkSession(client, settings);
    return client;
  } catch (error) {
    socket.destroy();
    throw error;
  }
}

async function checkSession(client: pg.Client, { sessionTarget }: Settings): Promise<void> {
  if (!sessionTarget) return;
  const { rowCount } = await client.query(SESSION_CHECKS[sessionTarget]);
  if (rowCount === 1) return;
  await client.end();
  throw new EndpointError(`is ruled out by target_session_attrs=${sessionTarget}`);
}
