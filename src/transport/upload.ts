import type { Transfer } from "./traffic.ts";

const PIECE_BYTES = 64 * 1024;

/** The part of a request's stream that takes its body. */
interface BodyStream {
  write(piece: Uint8Array, onTaken: (error?: Error | null) => void): unknown;
  end(piece: Uint8Array): unknown;
}

/** Writes a body and ends its stream. A large one goes piece by piece, so that a slow link still shows progress. */
export function upload(stream: BodyStream, body: Uint8Array, transfer: Transfer | undefined): void {
  if (body.length <= PIECE_BYTES) return void stream.end(body);
  stream.write(body.subarray(0, PIECE_BYTES), (error) => {
    if (error) return;
    transfer?.onUpload();
    upload(stream, body.subarray(PIECE_BYTES), transfer);
  });
}
