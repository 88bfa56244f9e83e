/** The `oidc` auth provider, by client-go's rules: an ID token, which a refresh token renews as it expires. */
import { Buffer } from "node:buffer";
import { DeniedError } from "../../../errors.ts";
import { fieldsOf, textOf, type User } from "./file.ts";
import { Issuer } from "./oidc_issuer.ts";
import { readStoredTokens, storeTokens, type Tokens, tokensOf } from "./oidc_tokens.ts";

/** How long before its end a token is renewed, since the server's clock may be ahead. */
const MARGIN_MS = 10_000;
/** How old a token must be for a refusal to renew it. A newer one was refused for another reason than its age. */
const FRESH_MS = 10_000;

/** The stores of one process share a login, since an issuer may take each refresh token only once. */
const loginsByFile = new Map<string, OidcLogin>();
const loginsWithoutFile = new WeakMap<object, OidcLogin>();

export interface IdToken {
  readonly token: string;
  /** When to ask again, in milliseconds since 1970. */
  readonly expires: number;
}

/** The tokens of one kubeconfig user. */
export class OidcLogin {
  #tokens: Tokens = {};
  /** What the kubeconfig held when it was last looked at. Anything else there is from another program, and newer. */
  #stored: Tokens = {};
  #renewAt = 0;
  #renewedAt = -Infinity;
  #lastTurn: Promise<unknown> = Promise.resolve();

  static of(user: User): OidcLogin {
    const config = configOf(user);
    const key = JSON.stringify([user.file, user.name, config["idp-issuer-url"], config["client-id"]]);
    const login = (user.file ? loginsByFile.get(key) : loginsWithoutFile.get(user.authProvider)) ?? new OidcLogin();
    if (user.file) loginsByFile.set(key, login);
    else loginsWithoutFile.set(user.authProvider, login);
    return login;
  }

  /** A token that is in date. Callers take turns, so that one renewal serves them all. */
  idToken(user: User, signal: AbortSignal): Promise<IdToken> {
    const turn = this.#lastTurn.then(() => this.#obtain(user, signal));
    this.#lastTurn = turn.catch(() => {});
    return turn;
  }

  /** Notes that the API server has refused a token. */
  refuse(token: string): void {
    const { idToken, refreshToken } = this.#tokens;
    const isFresh = performance.now() - this.#renewedAt < FRESH_MS;
    if (token === idToken && refreshToken && !isFresh) this.#renewAt = 0;
  }

  async #obtain(user: User, signal: AbortSignal): Promise<IdToken> {
    this.#adopt(user);
    if (Date.now() >= this.#renewAt) await this.#renew(user, signal);
    return { token: this.#tokens.idToken!, expires: this.#renewAt };
  }

  /** Takes over the tokens that kubectl, or a new login, has written to the kubeconfig. */
  #adopt(user: User): void {
    const stored = readStoredTokens(user) ?? this.#fallback(user);
    if (stored.idToken === this.#stored.idToken && stored.refreshToken === this.#stored.refreshToken) return;
    this.#stored = stored;
    this.#tokens = stored;
    this.#renewAt = expiryOf(stored.idToken) - MARGIN_MS;
  }

  /** A file that cannot be read just now has not changed. A user without a file changes in place. */
  #fallback(user: User): Tokens {
    const isKnown = this.#stored.idToken !== undefined || this.#stored.refreshToken !== undefined;
    return user.file && isKnown ? this.#stored : tokensOf(configOf(user));
  }

  async #renew(user: User, signal: AbortSignal): Promise<void> {
    const { refreshToken } = this.#tokens;
    if (!refreshToken) {
      throw new DeniedError(
        `The kubeconfig's auth-provider "oidc" has no id-token that is in date, and no refresh-token; log in again`,
      );
    }
    const issued = await new Issuer(configOf(user)).refresh(refreshToken, signal);
    // The old refresh token may be spent by now, so the new one is kept whatever else is missing.
    this.#tokens = {
      idToken: issued.idToken ?? this.#tokens.idToken,
      refreshToken: issued.refreshToken ?? refreshToken,
    };
    if (storeTokens(user, this.#stored, this.#tokens)) this.#stored = this.#tokens;
    if (!issued.idToken) {
      throw new DeniedError(`The OIDC issuer gave no id_token; the login must have asked for the scope "openid"`);
    }
    this.#renewedAt = performance.now();
    this.#renewAt = renewalTimeOf(issued.idToken);
  }
}

function configOf({ authProvider }: User): Record<string, string | undefined> {
  const fields = Object.entries(fieldsOf(authProvider.config));
  return Object.fromEntries(fields.map(([name, value]) => [name, textOf(value)]));
}

/** A new token is used for a while, even if it is short-lived, or this machine's clock says that it has expired. */
function renewalTimeOf(idToken: string): number {
  const leftMs = expiryOf(idToken) - Date.now();
  return Date.now() + (leftMs > 0 ? Math.max(leftMs - MARGIN_MS, leftMs / 2) : FRESH_MS);
}

/** In milliseconds since 1970. Only the API server checks the signature. What cannot be read counts as expired. */
function expiryOf(idToken: string | undefined): number {
  try {
    const { exp } = JSON.parse(Buffer.from(idToken!.split(".")[1], "base64url").toString());
    return Number(exp) * 1000 || 0;
  } catch {
    return 0;
  }
}
