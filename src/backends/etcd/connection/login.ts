import { says } from "../../../../ordering/etcd.ts";
import { malformed } from "../errors.ts";
import { AUTHENTICATE } from "../wire/methods.ts";
import { type Channel, SHARED_REQUEST } from "./channel.ts";

/** A user's token on one member. Calls that need a new one share one login. */
export class Login {
  /** Absent until a login succeeds, and empty if the cluster asks for none. */
  token: string | undefined;
  readonly #name: string;
  readonly #password: string;
  readonly #pending = new WeakMap<Channel, Promise<string>>();

  constructor(name: string, password: string) {
    this.#name = name;
    this.#password = password;
  }

  /** Forgets a token that etcd has refused, unless it has been replaced already. */
  discard(token: string | undefined): void {
    if (this.token === token) this.token = undefined;
  }

  /** Logs in, and gives the token. */
  renew(channel: Channel): Promise<string> {
    this.token = undefined;
    const pending = this.#pending.get(channel) ?? this.#logIn(channel).finally(() => this.#pending.delete(channel));
    this.#pending.set(channel, pending);
    return pending;
  }

  async #logIn(channel: Channel): Promise<string> {
    try {
      const request = { name: this.#name, password: this.#password };
      const { token } = await channel.unary(AUTHENTICATE, request, undefined, SHARED_REQUEST);
      if (/[^!-~]/.test(token)) throw malformed("its token cannot go in a header");
      this.token = token;
    } catch (error) {
      if (!says(error, "authentication is not enabled")) throw error;
      this.token = "";
    }
    return this.token;
  }
}
