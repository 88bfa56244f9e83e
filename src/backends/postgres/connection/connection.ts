import { Buffer } from "node:buffer";
import type { Socket } from "node:net";
// @ts-types="@types/pg"
import type pg from "pg";
import { EndpointError } from "../../../errors.ts";
import { Traffic } from "../../../transport/traffic.ts";
import { connectionError } from "../errors.ts";
import type { Address } from "../url/addresses.ts";
import type { Caller } from "./caller.ts";
import { type CancelKey, requestCancel } from "./cancel.ts";
import { dial } from "./dial.ts";
import { Exchange, type Row } from "./exchange.ts";
import { SESSION_SETTINGS } from "./session_settings.ts";
import type { Settings } from "./settings.ts";
import { encodeCall, encodeParse, encodeQuery, type Parameter, type Statement } from "./statement.ts";
import { parseSurvey, SURVEY, type Survey } from "./survey.ts";

/** How long a server has to see an idle connection off. */
const GOODBYE_MS = 200;

/** The function of Postgres that warns when it stops waiting for a synchronous replica. Its words may be translated. */
const WAITS_FOR_REPLICA = "SyncRepWaitForLSN";

/** A client that has logged in, with the key that the server gave it. */
type Session = pg.Client & CancelKey;

/** One session with a server, or with a pooler in front of it. It runs one statement at a time. */
export class Connection {
  /** When it was last taken from its pool, or given back. */
  usedAt = performance.now();
  /** Since when it had been idle as it was last taken. */
  idleSince = Infinity;
  /** Who has taken it, and hears of its progress. */
  caller: Caller | undefined;
  isBroken = false;
  /** It gets no more work. */
  isRetired = false;
  /** Behind a pooler the next statement may reach another session, without this one's settings or prepared statements. */
  isPooled = true;
  /** It is there once the connection is open. */
  survey!: Survey;
  readonly #address: Address;
  readonly #settings: Settings;
  readonly #traffic: Traffic;
  readonly #destroyed = new AbortController();
  readonly #prepared = new Set<string>();
  #preparing: string | undefined;
  #client: Session | undefined;
  #exchange: Exchange | undefined;
  #cancelling: Promise<void> | undefined;

  constructor(address: Address, settings: Settings, traffic: Traffic = new Traffic()) {
    this.#address = address;
    this.#settings = settings;
    this.#traffic = traffic;
  }

  /** The statement that is under way. */
  get exchange(): Exchange | undefined {
    return this.#exchange?.isOver ? undefined : this.#exchange;
  }

  /** Whether it can call the schema's shortcuts, which the second migration adds. */
  get hasShortcuts(): boolean {
    return !this.isPooled && this.survey.isPrimary && this.survey.migration >= 2;
  }

  /** Whether the server may be committing for it. */
  get isCommitting(): boolean {
    const { exchange } = this;
    return exchange !== undefined && exchange.commits && exchange.isSent;
  }

  /** Since when its statement has been more silent than its size explains. */
  get silentSince(): number {
    const transfer = this.exchange?.transfer;
    return transfer ? Math.max(transfer.movedAt, transfer.quietUntil) : Infinity;
  }

  async open(): Promise<void> {
    // npm:pg's own time limit would end at the login, and a pooler answers that without a server.
    const { connectTimeoutMs } = this.#settings;
    const timer = connectTimeoutMs > 0 ? setTimeout(() => this.destroy(), connectTimeoutMs) : undefined;
    try {
      const client = await dial(this.#address, this.#settings, this.#destroyed.signal) as Session;
      this.#listenTo(client);
      await this.surveyAgain();
      // A pooler makes up the process id that it announces.
      this.isPooled = this.survey.processId !== client.processID;
      if (!this.isPooled) await this.query(SESSION_SETTINGS);
    } catch (error) {
      this.destroy();
      throw connectionError(error);
    } finally {
      clearTimeout(timer);
    }
  }

  async surveyAgain(): Promise<void> {
    const [row] = await this.run(SURVEY, [this.#settings.schema]);
    this.survey = parseSurvey(row);
  }

  query(text: string, parameters?: readonly Parameter[]): Promise<Row[]> {
    return this.run({ text }, parameters);
  }

  /** Runs a statement. It throws npm:pg's own errors. */
  run(statement: Statement, parameters?: readonly Parameter[]): Promise<Row[]> {
    if (this.isBroken || this.#cancelling) return Promise.reject(cutError());
    const request = parameters ? this.#encode(statement, parameters) : encodeQuery(statement.text);
    const transfer = this.#traffic.begin(request.length);
    const exchange = new Exchange(request, transfer, statement.commits === true, this.#onBreak);
    this.#exchange = exchange;
    if (this.caller) this.caller.progress = transfer;
    this.#client!.query(exchange);
    return exchange.rows;
  }

  /** An idle connection must not keep the process alive. */
  setIdle(isIdle: boolean): void {
    if (!isIdle) this.idleSince = this.usedAt;
    this.usedAt = performance.now();
    this.#socket?.[isIdle ? "unref" : "ref"]();
    if (isIdle) this.#exchange = undefined;
  }

  /** Ends an idle session in the way that the server does not log. */
  async close(): Promise<void> {
    if (this.isBroken) return;
    const timer = setTimeout(() => this.destroy(), GOODBYE_MS);
    await this.#client?.end();
    clearTimeout(timer);
    this.destroy();
  }

  /** Has the server stop a read, which would otherwise go on waiting for its locks, and cuts the connection. */
  cancel(): Promise<void> {
    this.isRetired = true;
    this.#cancelling ??= this.#cancel();
    return this.#cancelling;
  }

  /** Cuts the connection, which fails whatever is waiting on it. */
  destroy(cause?: Error): void {
    this.isBroken = true;
    this.exchange?.end(cause ?? cutError());
    this.#destroyed.abort();
  }

  async #cancel(): Promise<void> {
    const { exchange } = this;
    if (exchange?.isSent && !exchange.commits) await requestCancel(this.#address, this.#settings, this.#client!);
    this.destroy();
  }

  #encode(statement: Statement, parameters: readonly Parameter[]): Buffer {
    const name = this.isPooled ? "" : statement.name ?? "";
    const call = encodeCall(name, parameters);
    this.#preparing = undefined;
    if (this.#prepared.has(name)) return call;
    this.#preparing = name;
    return Buffer.concat([encodeParse(name, statement.text), call]);
  }

  #listenTo(client: Session): void {
    this.#client = client;
    client.on("error", this.#onBreak);
    client.on("notice", ({ routine }) => {
      const { exchange } = this;
      if (exchange && routine === WAITS_FOR_REPLICA) exchange.refusal = unreplicatedError();
    });
    client.connection.on("parseComplete", () => {
      if (this.#preparing) this.#prepared.add(this.#preparing);
    });
    client.connection.on("readyForQuery", () => this.exchange?.end());
    this.#socket!.prependListener("data", () => this.exchange?.transfer.onDownload());
  }

  readonly #onBreak = (error: Error): void => this.destroy(error);

  get #socket(): Socket | undefined {
    return this.#client?.connection.stream as Socket | undefined;
  }
}

function cutError(): Error {
  return new Error("The connection was cut, since it gave no answer in time");
}

/** The server reports success after this warning, although a failover would lose the commit. */
function unreplicatedError(): EndpointError {
  return new EndpointError("stopped waiting for a synchronous replica to confirm the commit", { transient: true });
}
