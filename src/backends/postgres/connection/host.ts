/**
 * How calls reach a Postgres server: the settings, TLS, the login, the pool of connections, and the host that calls the
 * schema's functions over them.
 *
 * @module
 */
import { setTimeout as sleep } from "node:timers/promises";
import { isOlder, type Revision } from "../../../../ordering/revision.ts";
import { EndpointError } from "../../../errors.ts";
import { formatHostPort, type HostPort } from "../../../transport/addresses.ts";
import { isSchemaMissing, leavesSessionUsable, SqlState, sqlStateOf, statementError } from "../errors.ts";
import { EmptyReplicaError, installSchema } from "../schema/install.ts";
import { type FunctionName, statementsFor } from "../schema/statements.ts";
import { Connection, type Row } from "./connection.ts";
import { type Caller, Pool, within } from "./pool.ts";
import type { Settings } from "./settings.ts";
import { parseState, type State } from "./state.ts";

const PROBE_MS = 2000;
const LONGEST_PAUSE_MS = 50;

/** What one of the schema's functions gave. The state comes from the first column of its first row. */
export interface Answer {
  readonly state: State;
  readonly rows: Row[];
}

/** One server, and what it last said of itself. */
export class Host {
  readonly name: string;
  readonly settings: Settings;
  /** Every host of the backend, this one included. */
  readonly all: readonly Host[];
  role: "primary" | "replica" | "unknown" = "unknown";
  state: State | undefined;
  readonly #pool: Pool;
  readonly #statements: Record<FunctionName, string>;
  #probing: Promise<State | undefined> | undefined;

  constructor(address: HostPort, settings: Settings, all: readonly Host[]) {
    this.name = formatHostPort(address);
    this.settings = settings;
    this.all = all;
    this.#pool = new Pool(() => new Connection(address, settings), settings.maxConnections);
    this.#statements = statementsFor(settings.schema);
  }

  /** Runs `work` on a connection of its own. */
  async use<R>(caller: Caller, work: (connection: Connection) => Promise<R>): Promise<R> {
    try {
      return await this.#pool.use(caller, work);
    } catch (error) {
      const isReadOnly = sqlStateOf(error) === SqlState.readOnly;
      const isGone = error instanceof EndpointError ? this.role === "primary" : !leavesSessionUsable(error);
      if (error instanceof EmptyReplicaError) this.role = "replica";
      else if (isReadOnly || isGone) this.role = "unknown";
      throw statementError(error);
    }
  }

  call(name: FunctionName, values: unknown[], caller: Caller): Promise<Answer> {
    return this.use(caller, (connection) => this.callOn(connection, name, values));
  }

  /** Calls one of the schema's functions, and makes the schema first if it proves to be missing. */
  async callOn(connection: Connection, name: FunctionName, values: unknown[], known = this.state): Promise<Answer> {
    const text = this.#statements[name], parameters = [known?.epoch ?? null, ...values];
    let rows: Row[];
    try {
      rows = await connection.query(text, parameters, name);
    } catch (error) {
      if (!isSchemaMissing(error)) throw error;
      await installSchema(connection, this.settings.schema);
      rows = await connection.query(text, parameters, name);
    }
    const state = this.state = parseState(rows[0][0]!, known);
    this.role = state.isReplica ? "replica" : "primary";
    return { state, rows };
  }

  /**
   * Runs `read`, and again if the primary was behind `wanted`. A replica can show a commit before its primary does,
   * above all while the primary waits to hear from it, and that must not pass for lost history.
   */
  async readPast(wanted: Revision, caller: Caller, read: () => Promise<Answer>): Promise<Answer> {
    const answer = await read(), { isReplica, revision } = answer.state;
    if (isReplica || !isOlder(revision, wanted)) return answer;
    for (let pauseMs = 1; !caller.abandoned; pauseMs = Math.min(pauseMs * 2, LONGEST_PAUSE_MS)) {
      // Commits take turns, so only one can be in that state.
      const { state, rows: [[, isWriting]] } = await this.call("is_writing", [], caller);
      if (isWriting === "f" || state.revision !== revision) break;
      await sleep(pauseMs);
    }
    return await read();
  }

  /** Makes sure that this is the primary, by asking unless that is known. */
  async requirePrimary(connection: Connection): Promise<void> {
    if (this.role !== "primary" && (await this.callOn(connection, "status", [])).state.isReplica) {
      throw this.notPrimaryError();
    }
  }

  notPrimaryError(): EndpointError {
    // While the primary is out of reach, a replica may be about to be promoted.
    const roles = this.all.map(({ role }) => role);
    const transient = roles.includes("unknown") && !roles.includes("primary");
    const message = 'is a replica, which serves only watches and reads with consistency "serializable"';
    return new EndpointError(message, { transient });
  }

  /** Asks for the state, on behalf of no call. It gives `undefined` if there is no answer. */
  probe(): Promise<State | undefined> {
    return this.#probing ??= this.call("status", [], within(PROBE_MS))
      .then(({ state }) => state, () => undefined)
      .finally(() => this.#probing = undefined);
  }

  close(): Promise<void> {
    return this.#pool.close();
  }
}
