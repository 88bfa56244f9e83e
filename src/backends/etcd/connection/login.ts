import { says } from "../../../../ordering/etcd.ts";
import { EndpointError } from "../../../errors.ts";
import { malformed } from "../errors.ts";
import { AUTHENTICATE } from "../wire/methods.ts";
import { type Channel, SHARED_REQUEST } from "./channel.ts";

/** A user's token on one member. Calls that need a new one share one login. */
export class Login {
  /** Absent until a login succeeds, and empty if the cluster asks for none. */
  token: string | undefined;
  readonly #name: string;
  readonly #password: string;
  readonly #pending = new WeakMap<Channel, Promise<void>>();

  constructor(name: string, password: string) {
    this.#name = name;
    this.#password = password;
  }

  renew(channel: Channel): Promise<void> {
    this.token = undefined;
    const pending = this.#pending.get(channel) ?? this.#logIn(channel).finally(() => this.#pending.delete(channel));
    this.#pending.set(channel, pending);
    return pending;
  }

  async #logIn(channel: Channel): Promise<void> {
    try {
      const request = { name: this.#name, password: this.#password };
      const { token } = await channel.unary(AUTHENTICATE, request, undefined, SHARED_REQUEST);
      if (/[^!-~]/.test(token)) throw malformed("its token cannot go in a header");
      this.token = token;
    } catch (error) {
      if (says(error, "authentication is not enabled")) return void (this.token = "");
      // Whatever became of the login, the request that needed it has not been applied.
      throw error instanceof EndpointError ? new EndpointError(error.message, { ...error, notApplied: true }) : error;
    }
  }
}
