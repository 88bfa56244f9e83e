/** Who logs in, and what the URL demands of the way in which the server asks. */
import type { EventEmitter } from "node:events";
import { userInfo } from "node:os";
import { DeniedError, EndpointError, InvalidError } from "../../../errors.ts";
import { firstVariable, isGranted } from "../../../transport/permissions.ts";
import type { PostgresOptions } from "../options.ts";
import type { Address } from "../url/addresses.ts";
import { invalid } from "../url/errors.ts";
import { choiceOf, sourceOf } from "../url/parameters.ts";
import { passwordInFile } from "../url/password_file.ts";
import type { PostgresUrl } from "../url/url.ts";

const METHODS = ["password", "md5", "scram-sha-256", "gss", "sspi", "oauth", "none"];
const BOUND_SCRAM = "SCRAM-SHA-256-PLUS";

export interface Login {
  /** The settings of the message that opens a session. */
  readonly startup: { user: string; database: string; application_name: string; options?: string };
  /** The values of `require_auth` that the server may choose from. */
  readonly methods: readonly string[];
  readonly channelBinding: "disable" | "prefer" | "require";
  /** It is a function so that no log of the settings shows the password. */
  password(address: Address): Promise<string>;
}

export function checkLogin(url: PostgresUrl, password: PostgresOptions["password"] = url.password): Login {
  if (!["undefined", "string", "function"].includes(typeof password)) {
    throw new InvalidError("password must be a string or a function");
  }
  const user = url.user ?? firstVariable("USER", "USERNAME") ?? systemUser();
  const database = url.dbname ?? user;
  const application_name = url.application_name ?? url.fallback_application_name ?? "ratchet";

  async function passwordFor(address: Address): Promise<string> {
    const found = typeof password === "function"
      ? await password()
      : password || url.password || passwordInFile({ address, database, user }, url.passfile);
    if (typeof found === "string" && found !== "") return found;
    if (typeof password === "function") {
      throw new DeniedError("Postgres asks for a password, and the password function gave no text");
    }
    throw new DeniedError("Postgres asks for a password. Put it in the URL, in PGPASSWORD or in the password file");
  }

  return {
    startup: { user, database, application_name, ...url.options && { options: url.options } },
    methods: allowedMethods(url.require_auth),
    // libpq's default is "prefer", which fails behind a proxy that ends TLS with a certificate of its own.
    channelBinding: choiceOf(url, "channel_binding", ["disable", "prefer", "require"]) ?? "disable",
    password: passwordFor,
  };
}

/** It is empty if the system does not say, and the server then reports the missing name. */
function systemUser(): string {
  try {
    return isGranted({ name: "sys" }) ? userInfo().username : "";
  } catch {
    return "";
  }
}

/** `require_auth` lists the methods that are allowed or, each after a `!`, those that are not. */
function allowedMethods(list: string | undefined): string[] {
  if (list === undefined) return METHODS;
  const items = list.split(",");
  if (items.every((item) => METHODS.includes(item))) return items;
  const negations = METHODS.map((method) => `!${method}`);
  if (items.every((item) => negations.includes(item))) return METHODS.filter((method) => !items.includes(`!${method}`));
  throw invalid(`needs ${sourceOf("require_auth")} to list some of ${METHODS.join(", ")}, all or none after a "!"`);
}

/**
 * Calls `refuse` when the server asks in a way that the URL rules out, before npm:pg answers. npm:pg itself answers
 * any request, and takes a server's word that the login is over. `messages` is its connection.
 */
export function guardLogin(
  messages: EventEmitter,
  { methods, channelBinding }: Login,
  isEncrypted: boolean,
  refuse: (error: Error) => void,
): void {
  function check(method: string, isBound = false): void {
    const act = method === "none" ? "let the store in without a whole login" : `asked for a login by ${method}`;
    if (!methods.includes(method)) {
      refuse(new EndpointError(`${act}, which require_auth does not allow`));
    } else if (channelBinding === "require" && !isBound) {
      refuse(new EndpointError(`${act}, but channel_binding=require needs ${BOUND_SCRAM} over TLS`));
    }
  }

  let isFinished = false;
  const plainRequests = { authenticationCleartextPassword: "password", authenticationMD5Password: "md5" };
  for (const [event, method] of Object.entries(plainRequests)) {
    messages.prependListener(event, () => {
      check(method);
      isFinished = true;
    });
  }
  messages.prependListener("authenticationSASL", ({ mechanisms }: { mechanisms: string[] }) => {
    check("scram-sha-256", isEncrypted && mechanisms.includes(BOUND_SCRAM));
  });
  // npm:pg fails the login if the server's proof in this message is wrong.
  messages.prependListener("authenticationSASLFinal", () => {
    isFinished = true;
  });
  messages.prependOnceListener("readyForQuery", () => {
    if (!isFinished) check("none");
  });
}
