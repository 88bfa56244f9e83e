import { type Change, type History, isWrite } from "../history.ts";

/**
 * The changes that fall under the one limit of "exactly once". A Kubernetes create names no version, so a copy that
 * arrives again after the entry was deleted makes it anew. A change that was acknowledged is checked like any other.
 */
export function recreationsIn({ changes, operations, recreations = [] }: History): Change[] {
  return changes.filter((change) => {
    if (!change.value || !recreations.includes(change.revision)) return false;
    const isAcknowledged = operations.some((operation) =>
      isWrite(operation) && (operation.entry?.revision ?? operation.revision) === change.revision &&
      [operation, ...operation.writes ?? []].some(({ value }) => value?.tag === change.value!.tag)
    );
    return !isAcknowledged;
  });
}
