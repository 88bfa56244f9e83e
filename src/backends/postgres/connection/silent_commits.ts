import { sqlStateOf } from "../errors.ts";
import type { Connection } from "./connection.ts";
import type { Exchange, Row } from "./exchange.ts";
import { ON_PRIMARY } from "./statement.ts";

/** A commit is asked about once it has been silent for this long, and again at this interval. */
const SILENT_MS = 500, INTERVAL_MS = 1000;
/** How long an inquiry may take with its login, and how long one of its statements may be silent. */
const INQUIRY_MS = 10_000, INQUIRY_SILENT_MS = 2000;
/** How long an abandoned commit keeps its connection with no word from the server: at first, and after a word. */
const UNHEARD_MS = 2500, HEARD_MS = 30_000;

/** The role's sessions that are at work, each with whether it has been waiting for a replica. */
const SESSIONS = `SELECT (
  SELECT json_object_agg(pid, wait_event = 'SyncRep' AND query_start < now() - interval '${SILENT_MS / 2} ms')
  FROM pg_stat_activity
  WHERE usename = session_user AND datname = current_database() AND wait_event_type IS DISTINCT FROM 'Client'
) ${ON_PRIMARY}`;

/** What the server last said of a commit, and when. */
interface Word {
  readonly status: "waits for a replica" | "may be running" | "gone";
  readonly at: number;
}

/**
 * Tells a commit that waits for a synchronous replica from one whose connection is dead, by asking the server. To cancel
 * the first would show others a write that a failover may lose. To hang up would leave its session on the server, and
 * free its place for another that meets the same fate.
 */
export class SilentCommits {
  readonly #create: () => Connection;
  readonly #onOpen: (connection: Connection) => void;
  readonly #words = new WeakMap<Exchange, Word>();
  #inquiry: Connection | undefined;
  #askAt = 0;

  constructor(create: () => Connection, onOpen: (connection: Connection) => void) {
    this.#create = create;
    this.#onOpen = onOpen;
  }

  waitsForReplica(connection: Connection): boolean {
    return this.#wordOn(connection)?.status === "waits for a replica";
  }

  isGone(connection: Connection): boolean {
    return this.#wordOn(connection)?.status === "gone";
  }

  /** Whether a commit that nobody waits for may still have a session at work on the server. */
  mayBeRunning(connection: Connection, now: number): boolean {
    const word = this.#wordOn(connection);
    if (!word) return now - connection.usedAt < UNHEARD_MS;
    return word.status !== "gone" && now - word.at < HEARD_MS;
  }

  /** Gives up an inquiry whose own connection has gone silent, so that another can begin. */
  dropSilentInquiry(now: number): void {
    if (this.#inquiry && now - this.#inquiry.silentSince > INQUIRY_SILENT_MS) this.#inquiry.destroy();
  }

  /** The commits that it is time to ask about. */
  due(busy: Iterable<Connection>, now: number): Connection[] {
    if (this.#inquiry || now < this.#askAt) return [];
    const isSilent = ({ caller, usedAt, silentSince }: Connection) =>
      now - (caller?.abandoned ? usedAt : silentSince) >= SILENT_MS;
    return [...busy].filter((connection) => connection.isCommitting && isSilent(connection));
  }

  /** It asks on a new connection, since the old ones may be dead, or lead to a server that the name has left. */
  async ask(silent: readonly Connection[]): Promise<void> {
    const commits = silent.map((connection) => ({ connection, exchange: connection.exchange! }));
    const inquiry = this.#create();
    const timer = setTimeout(() => inquiry.destroy(), INQUIRY_MS);
    const record = (exchange: Exchange, status: Word["status"]) =>
      this.#words.set(exchange, { status, at: performance.now() });
    this.#inquiry = inquiry;
    try {
      await inquiry.open();
      this.#onOpen(inquiry);
      const [row] = await inquiry.query(SESSIONS);
      for (const { connection, exchange } of commits) record(exchange, statusOf(connection, inquiry, row));
    } catch (error) {
      // A server that refuses is alive, and may be refusing because it is full.
      const isAlive = sqlStateOf(error) ?? sqlStateOf((error as Error).cause);
      const unheard = commits.filter(({ exchange }) => !this.#words.has(exchange));
      if (isAlive) unheard.forEach(({ exchange }) => record(exchange, "may be running"));
    }
    clearTimeout(timer);
    await inquiry.close();
    this.#inquiry = undefined;
    this.#askAt = performance.now() + INTERVAL_MS;
  }

  close(): void {
    this.#inquiry?.destroy();
  }

  #wordOn({ exchange }: Connection): Word | undefined {
    return exchange && this.#words.get(exchange);
  }
}

function statusOf({ isPooled, survey }: Connection, inquiry: Connection, [json]: Row): Word["status"] {
  const sessions: Record<string, boolean | null> = JSON.parse(json ?? "{}");
  // Behind a pooler, there is no telling which session is whose.
  if (isPooled) return Object.values(sessions).includes(true) ? "waits for a replica" : "gone";
  if (survey.server !== inquiry.survey.server || !(survey.processId in sessions)) return "gone";
  return sessions[survey.processId] ? "waits for a replica" : "may be running";
}
