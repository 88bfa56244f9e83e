/**
 * How calls reach a Postgres server: the URL and settings, TLS, the pool of connections, and the host that calls the
 * schema's functions over them.
 *
 * @module
 */
import { setTimeout as sleep } from "node:timers/promises";
import type { Attempt } from "../../../../ordering/attempt.ts";
import { isOlder, type Revision } from "../../../../ordering/revision.ts";
import { EndpointError, UnsupportedError } from "../../../errors.ts";
import { formatHostPort } from "../../../transport/addresses.ts";
import { Traffic } from "../../../transport/traffic.ts";
import { isSchemaMissing, SqlState, sqlStateOf, statementError } from "../errors.ts";
import { EmptyReplicaError, emptyTablesError, type Installer } from "../schema/install.ts";
import { type FunctionName, statementsFor } from "../schema/statements.ts";
import type { Address } from "../url/addresses.ts";
import { type Caller, PatientCaller } from "./caller.ts";
import { Connection } from "./connection.ts";
import type { Row } from "./exchange.ts";
import { Pool } from "./pool.ts";
import { Renewal } from "./renewal.ts";
import type { Settings } from "./settings.ts";
import { parseState, type State } from "./state.ts";
import type { Parameter, Statement } from "./statement.ts";

const PROBE_MS = 2000;
const LONGEST_PAUSE_MS = 50;

const REPLICA_SERVES = 'serves only watches and reads with consistency "serializable"';

/** What one of the schema's functions gave. The state comes from the first column of its first row. */
export interface Answer {
  readonly state: State;
  readonly rows: Row[];
}

/** One name in the URL, and what the server behind it last said. Its next connection may reach another server. */
export class Host {
  readonly name: string;
  readonly settings: Settings;
  /** Every host of the backend, this one included. */
  readonly all: readonly Host[];
  readonly renewal: Renewal;
  role: "primary" | "replica" | "unknown" = "unknown";
  /** Whether the name has ever led to a primary. */
  wasPrimary = false;
  state: State | undefined;
  readonly #installer: Installer;
  readonly #pool: Pool;
  readonly #statements: Record<FunctionName, Statement>;
  #probing: Promise<State | undefined> | undefined;

  constructor(address: Address, settings: Settings, installer: Installer, all: readonly Host[]) {
    const traffic = new Traffic();
    this.name = formatHostPort(address);
    this.settings = settings;
    this.all = all;
    this.#installer = installer;
    this.#pool = new Pool(() => new Connection(address, settings, traffic), settings.maxConnections, traffic);
    this.renewal = new Renewal(this.#pool, settings.addresses.length === 1);
    this.#statements = statementsFor(settings.schema);
  }

  /** Runs `work` on a connection of its own. */
  async use<R>(caller: Caller, work: (connection: Connection) => Promise<R>): Promise<R> {
    let connection: Connection | undefined;
    try {
      connection = await this.#pool.acquire(caller);
      return await work(connection);
    } catch (error) {
      this.#learnFrom(error, connection);
      throw statementError(error);
    } finally {
      if (connection) this.#pool.release(connection);
    }
  }

  call(name: FunctionName, values: Parameter[], caller: Caller): Promise<Answer> {
    return this.use(caller, (connection) => this.callOn(connection, name, values));
  }

  /** Calls one of the schema's functions, and first makes the schema if the store is new. */
  async callOn(connection: Connection, name: FunctionName, values: Parameter[], known = this.state): Promise<Answer> {
    if (!this.#installer.isReady(connection.survey)) await this.#installer.prepare(connection);
    let rows: Row[] = [];
    try {
      rows = await connection.run(this.#statements[name], [known?.epoch, ...values]);
    } catch (error) {
      // A closer look may find a better reason.
      if (isSchemaMissing(error)) await this.#installer.prepare(connection);
      if (sqlStateOf(error) !== SqlState.noRow) throw error;
    }
    if (!rows[0]?.[0]) throw emptyTablesError(this.settings.schema);
    const { survey } = connection;
    const state = parseState(rows[0][0], known, survey.isSubscriber);
    if (state.isReplica && survey.isPrimary) connection.survey = { ...survey, isPrimary: false };
    this.state = state;
    this.#setRole(!state.isReplica);
    return { state, rows };
  }

  /** Tells the guard whose answer this is. It throws if that is another cluster or another history. */
  identify(attempt: Attempt, state: State): void {
    if (isOlder(state.revision, attempt.minRevision)) this.renewal.afterStaleAnswer(state);
    try {
      attempt.identify(state.cluster, state);
    } catch (error) {
      this.renewal.replaceAll();
      throw error;
    }
  }

  /**
   * Runs `read`, and again if the primary was behind `wanted`. A replica can show a commit before its primary does,
   * above all while the primary waits to hear from it, and that must not pass for lost history.
   */
  async readPast(wanted: Revision, caller: Caller, read: () => Promise<Answer>): Promise<Answer> {
    const answer = await read();
    const { isReplica, revision } = answer.state;
    if (isReplica || !isOlder(revision, wanted)) return answer;
    for (let pauseMs = 1; !caller.abandoned; pauseMs = Math.min(pauseMs * 2, LONGEST_PAUSE_MS)) {
      // Commits take turns, so only one can be in that state. Asking is no progress of the caller's.
      const { state, rows: [[, isWriting]] } = await this.call("is_writing", [], new PatientCaller(PROBE_MS));
      if (isWriting === "f" || state.revision !== revision) break;
      await sleep(pauseMs);
    }
    return await read();
  }

  /** Makes sure that a connection leads to the primary, by asking unless that is known. */
  async requirePrimary(connection: Connection): Promise<void> {
    if (connection.survey.isPrimary) return;
    await connection.surveyAgain();
    this.#setRole(connection.survey.isPrimary);
    if (!connection.survey.isPrimary) throw this.refuseReplica(connection);
  }

  /** Makes sure that a connection may write now, and brings the schema up to date. */
  async requireWritable(connection: Connection): Promise<void> {
    await this.requirePrimary(connection);
    if (connection.survey.isReadOnly) await connection.surveyAgain();
    if (connection.survey.isReadOnly) {
      this.renewal.replaceUnwritable();
      throw new EndpointError("is read-only, by default_transaction_read_only");
    }
    const obstacle = this.#obstacleToCommits();
    if (obstacle) throw obstacle;
    if (!this.#installer.isReady(connection.survey)) await this.#installer.prepare(connection);
    if (this.#installer.shouldMigrate(connection.survey)) await this.#installer.migrate(connection);
  }

  /** Why a write should wait. Those that were cancelled and sent again must leave connections for settling them. */
  obstacleToWrites(): EndpointError | undefined {
    const obstacle = this.#obstacleToCommits();
    if (obstacle || !this.#pool.hasAbandonedCommits) return obstacle;
    return new EndpointError("has not finished earlier writes, which may be waiting for a lock", { transient: true });
  }

  /** Why another commit would only be stuck too, and take a connection with it. */
  #obstacleToCommits(): EndpointError | undefined {
    if (this.#pool.waitsForReplica) {
      return new EndpointError("cannot commit, since it is waiting for a synchronous replica", { transient: true });
    }
    if (this.#pool.isFullOfCommits) return new EndpointError("has not finished earlier commits", { transient: true });
  }

  /** Gives up a connection that cannot do a job of the primary's, and gives the error for that job. */
  refuseReplica({ survey }: Connection): EndpointError {
    this.renewal.replaceUnwritable();
    // While the primary is out of reach, a replica may be about to be promoted, or a name about to be moved.
    const isPrimaryAway = this.all.some(({ role, wasPrimary }) => role === "unknown" || wasPrimary);
    const transient = isPrimaryAway && this.all.every(({ role }) => role !== "primary");
    const kind = survey.isSubscriber ? "a logical replica until its subscription is dropped, and" : "a replica, which";
    return new EndpointError(`is ${kind} ${REPLICA_SERVES}`, { transient });
  }

  /** Asks for the state, on behalf of no call. It gives `undefined` if there is no answer. */
  probe(): Promise<State | undefined> {
    this.#probing ??= this.call("status", [], new PatientCaller(PROBE_MS))
      .then(({ state }) => state, () => undefined)
      .finally(() => this.#probing = undefined);
    return this.#probing;
  }

  close(): Promise<void> {
    return this.#pool.close();
  }

  #setRole(isPrimary: boolean): void {
    this.role = isPrimary ? "primary" : "replica";
    this.wasPrimary ||= isPrimary;
  }

  #learnFrom(error: unknown, connection: Connection | undefined): void {
    if (error instanceof UnsupportedError && connection) {
      // The next call looks before it writes.
      connection.survey = { ...connection.survey, tables: "foreign" };
    } else if (error instanceof EmptyReplicaError) {
      this.role = "replica";
    } else if (connection && sqlStateOf(error) === SqlState.readOnly) {
      connection.survey = { ...connection.survey, isPrimary: false };
      this.role = "unknown";
      this.renewal.replaceAll();
    } else if (connection ? connection.isBroken : error instanceof EndpointError && this.role === "primary") {
      this.role = "unknown";
    }
  }
}
