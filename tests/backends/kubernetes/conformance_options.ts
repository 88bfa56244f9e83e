/** The promises that the Kubernetes backend does not make. */
export const exceptions = [
  "key-order", // Resources are listed by object name, which Radius fixed.
  "atomic-delete-all", // There are no transactions.
  "append-order",
  "remaining", // A list with a selector is not counted.
  "watch-compaction", // Watches are served from a history of the API server's own.
] as const;

/** A write takes three requests, so the full backlog runs only once. */
export const backlog = 200;
