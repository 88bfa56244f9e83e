import { missingNamespace, statusOfResponse } from "../errors.ts";
import { TYPE_META } from "../format/object.ts";
import { withTimeout } from "../timers.ts";
import type { Transport } from "./transport.ts";

const CHECK_INTERVAL_MS = 10_000;
/** The longest that a read waits for the check, which it can do without. */
const CHECK_TIMEOUT_MS = 1000;
const API = `/apis/${TYPE_META.apiVersion}`;

/**
 * Tells a missing namespace from an empty one, which look the same to a read. It only improves on an empty answer, so
 * a check that fails or is slow passes.
 */
export class NamespaceCheck {
  readonly #transport: Transport;
  readonly #namespace: string;
  #nextCheck = 0;

  constructor(transport: Transport, namespace: string) {
    this.#transport = transport;
    this.#namespace = namespace;
  }

  /** Records that the namespace held an object just now. */
  recordObject(): void {
    this.#postpone(CHECK_INTERVAL_MS);
  }

  /** Throws `InvalidError` if the namespace is known not to exist. */
  async run(signal: AbortSignal): Promise<void> {
    if (performance.now() < this.#nextCheck) return;
    const check = (limit: AbortSignal) => this.#isMissing(limit).catch(() => false);
    const isMissing = await withTimeout(CHECK_TIMEOUT_MS, signal, check);
    if (!isMissing) return this.#postpone(CHECK_INTERVAL_MS);
    this.#nextCheck = 0;
    throw missingNamespace(this.#namespace);
  }

  async #isMissing(signal: AbortSignal): Promise<boolean> {
    const get = (path: string) => this.#transport.send({ method: "GET", path, signal });
    let response = await get(`/api/v1/namespaces/${this.#namespace}`);
    if (response.status === 403) {
      // Few users may read namespaces. For the others the check is made once, since it fills the audit log.
      this.#postpone(Infinity);
      // A user who may not list across namespaces was let in by a RoleBinding, which only a namespace can hold.
      const everywhere = await get(`${API}/resources?fieldSelector=metadata.name%3Dnamespace-check&resourceVersion=0`);
      if (everywhere.status !== 200) return false;
      // The server looks for the namespace before it refuses an object with no name, and calls no validating webhook.
      const path = `${API}/namespaces/${this.#namespace}/resources?dryRun=All`;
      response = await this.#transport.send({ method: "POST", path, body: JSON.stringify(TYPE_META), signal });
    }
    return response.status === 404 && statusOfResponse(response).kind === "namespaces";
  }

  #postpone(ms: number): void {
    this.#nextCheck = Math.max(this.#nextCheck, performance.now() + ms);
  }
}
