import { MEMBER_LIST } from "../wire/methods.ts";
import type { Member } from "./member.ts";
import { type ConnectionSettings, parseEndpoint } from "./settings.ts";

const POLL_MS = 1000;
const REQUEST = { needsLeader: true, timeoutMs: 2000 };

/**
 * Follows the cluster's member list. An address from the options stays until it has been on the list and has left it,
 * since it may be a balancer's, and the only one within reach.
 */
export class Discovery {
  readonly #secure: boolean;
  readonly #members: () => readonly Member[];
  readonly #onChange: (addresses: string[]) => void;
  #unlisted: readonly string[];
  #clusterId: string | undefined;
  /** The member that gave the last list. It is asked first, so that polling needs one connection. */
  #source: Member | undefined;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #closed = false;

  constructor(settings: ConnectionSettings, members: () => readonly Member[], onChange: (addresses: string[]) => void) {
    this.#secure = settings.tls !== undefined;
    this.#unlisted = settings.addresses;
    this.#members = members;
    this.#onChange = onChange;
  }

  /** Starts, if it has not, and from now on takes only this cluster's list. */
  readonly follow = (clusterId: string): void => {
    const isFirst = this.#clusterId === undefined;
    this.#clusterId = clusterId;
    if (isFirst) this.#poll();
  };

  close(): void {
    this.#closed = true;
    clearTimeout(this.#timer);
  }

  async #poll(): Promise<void> {
    const members = this.#members();
    for (const member of new Set([...members.filter((one) => one === this.#source), ...members])) {
      const listed = await this.#ask(member).catch((): string[] => []);
      if (this.#closed) return;
      if (listed.length === 0) continue;
      this.#source = member;
      this.#unlisted = this.#unlisted.filter((address) => !listed.includes(address));
      this.#onChange([...this.#unlisted, ...listed]);
      break;
    }
    this.#timer = setTimeout(() => this.#poll(), POLL_MS);
    (this.#timer as { unref?(): void }).unref?.();
  }

  /** The addresses of the voting members. One with the other scheme is left out, so TLS is never given up. */
  async #ask(member: Member): Promise<string[]> {
    const response = await member.call(MEMBER_LIST, { linearizable: true }, REQUEST);
    if (response.header?.cluster_id !== this.#clusterId) return [];
    return response.members.filter(({ isLearner }) => !isLearner).flatMap(({ clientURLs }) => clientURLs)
      .flatMap((url) => parseEndpoint(url) ?? [])
      .filter(({ scheme, address }) => (scheme === "https") === this.#secure && !/^(0\.0\.0\.0|\[::\]):/.test(address))
      .map(({ address }) => address);
  }
}
