import { Buffer } from "node:buffer";
import { quote } from "../../../../ordering/quote.ts";
import { InvalidError } from "../../../errors.ts";
import { fieldsOf, listOf, textOf, type User } from "./file.ts";

/** The headers for a user's `as`, `as-uid`, `as-groups` and `as-user-extra`. Throws `InvalidError` for a bad one. */
export function impersonationHeaders(user: User): Record<string, string[]> {
  const headers: Record<string, string[]> = {};
  const add = (name: string, values: unknown[]) => {
    for (const value of values) (headers[`impersonate-${name}`] ??= []).push(headerValueOf(textOf(value) ?? ""));
  };
  try {
    if (user.impersonateUser) add("user", [user.impersonateUser]);
    if (user.impersonateUid) add("uid", [user.impersonateUid]);
    add("group", listOf(user.impersonateGroups));
    for (const [key, values] of Object.entries(fieldsOf(user.impersonateExtra))) {
      add(`extra-${encodeURIComponent(key).replace(/\(/g, "%28").replace(/\)/g, "%29").toLowerCase()}`, listOf(values));
    }
  } catch {
    throw new InvalidError(
      `The kubeconfig's user ${quote(user.name)} is not well formed: as and as-uid take a line of text, as-groups a ` +
        "list, and as-user-extra a mapping to lists",
    );
  }
  if (!user.impersonateUser && Object.keys(headers).length > 0) {
    throw new InvalidError(
      `The kubeconfig's user ${quote(user.name)} has as-uid, as-groups or as-user-extra, but no as`,
    );
  }
  return headers;
}

/** The server reads a header as UTF-8, and the runtime sends each character as one byte. */
function headerValueOf(text: string): string {
  if (/[^ -~\u0080-\uffff]/.test(text)) throw new TypeError("not a header value");
  return Buffer.from(text.trim()).toString("latin1");
}
