import type { Buffer } from "node:buffer";
import type { Socket } from "node:net";
import type { Transfer } from "../../../transport/traffic.ts";
import { sqlStateOf } from "../errors.ts";
import { EXECUTE_AND_SYNC } from "./statement.ts";

/** A large request goes out in pieces, each of which is a sign of life. */
const PIECE_BYTES = 64 * 1024;

export type Row = (string | null)[];

/** One request and its reply. npm:pg calls `submit` and the `handle` methods, as it does those of a cursor. */
export class Exchange {
  readonly rows: Promise<Row[]>;
  /** Whether the whole request has been handed to the socket. Until then the server cannot have run it. */
  isSent = false;
  isOver = false;
  /** The server's error, which counts only once it is known whether the session has outlived it. */
  refusal: Error | undefined;
  readonly #received: Row[] = [];
  #resolve!: (rows: Row[]) => void;
  #reject!: (error: unknown) => void;

  constructor(
    private readonly request: Buffer,
    readonly transfer: Transfer,
    readonly commits: boolean,
    private readonly onBreak: (error: Error) => void,
  ) {
    this.rows = new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
    });
  }

  submit({ stream }: { stream: unknown }): void {
    this.#upload(stream as Socket, this.request);
  }

  handleDataRow({ fields }: { fields: Row }): void {
    this.#received.push(fields);
  }

  /** The word for an error's severity may be translated. After a fatal one, the server hangs up and is never ready. */
  handleError(error: Error): void {
    if (sqlStateOf(error)) this.refusal = error;
    else this.onBreak(error);
  }

  handleRowDescription(): void {}
  handleCommandComplete(): void {}
  handleReadyForQuery(): void {}

  /** Call this when the server is ready for the next statement, or with the error that has broken the connection. */
  end(breakage?: Error): void {
    if (this.isOver) return;
    this.isOver = true;
    this.transfer.onEnd();
    const error = this.refusal ?? breakage;
    if (error) this.#reject(error);
    else this.#resolve(this.#received);
  }

  #upload(socket: Socket, rest: Buffer): void {
    // The last two messages stay together, since between them the server may be holding locks.
    if (rest.length <= PIECE_BYTES + EXECUTE_AND_SYNC.length) {
      this.isSent = true;
      socket.write(rest);
      return;
    }
    socket.write(rest.subarray(0, PIECE_BYTES), (error) => {
      if (error || this.isOver) return;
      this.transfer.onUpload();
      this.#upload(socket, rest.subarray(PIECE_BYTES));
    });
  }
}
