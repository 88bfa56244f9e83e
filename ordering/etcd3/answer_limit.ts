/** How long an answer may take. It doubles each time that it is missed, so that a server that is merely slow gets through. */
export class AnswerLimit {
  ms: number;

  constructor(readonly firstMs: number, readonly longestMs = Infinity) {
    this.ms = firstMs;
  }

  recordMiss(): void {
    this.ms = Math.min(this.ms * 2, this.longestMs);
  }

  recordAnswer(tookMs: number): void {
    this.ms = Math.max(this.firstMs, 2 * tookMs);
  }
}
