// @ts-types="@types/pg"
import pg from "pg";
import { messageOf } from "../../../../ordering/quote.ts";
import type { HostPort } from "../../../transport/addresses.ts";
import type { Settings } from "./settings.ts";

const KEEPALIVE_MS = 10_000;

/** Every column comes as text, whatever parsers the application has registered with npm:pg. */
const AS_TEXT = { getTypeParser: () => String } as unknown as pg.CustomTypesConfig;

/** Connects and logs in. `signal` cuts the connection, both before and after that. It throws npm:pg's own errors. */
export async function dial(address: HostPort, settings: Settings, signal: AbortSignal): Promise<pg.Client> {
  const tls = address.host.startsWith("/") ? undefined : settings.tls;
  try {
    return await connect(address, settings, tls?.load() ?? false, signal);
  } catch (error) {
    if (signal.aborted || !tls?.isOptional || !/does not support SSL/.test(messageOf(error))) throw error;
    return await connect(address, settings, false, signal);
  }
}

async function connect(
  address: HostPort,
  settings: Settings,
  ssl: pg.ClientConfig["ssl"],
  signal: AbortSignal,
): Promise<pg.Client> {
  const client = new pg.Client({
    ...address,
    ...settings.login(),
    ssl,
    types: AS_TEXT,
    keepAlive: true,
    keepAliveInitialDelayMillis: KEEPALIVE_MS,
  });
  const cut = () => client.connection.stream.destroy();
  signal.addEventListener("abort", cut);
  client.on("error", () => {});
  try {
    await client.connect();
    return client;
  } catch (error) {
    cut();
    throw error;
  }
}
