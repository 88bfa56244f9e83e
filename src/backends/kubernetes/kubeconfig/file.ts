import { readFileSync } from "node:fs";
import { dirname, resolve, sep } from "node:path";
import type * as driver from "@kubernetes/client-node/dist/config_types.js";
import { parseAllDocuments } from "yaml";
import { isObject } from "../../../resource/fields.ts";

type Fields = Record<string, unknown>;

/** The extension of a cluster that its exec plugin is given. */
const EXEC_EXTENSION = "client.authentication.k8s.io/exec";
/** What kubectl's YAML, which is version 1.1, takes for true. */
const TRUE = /^(?:true|y|yes|on)$/i;

/** A warning would print a line of the file. */
export const YAML_OPTIONS = { logLevel: "error", merge: true, uniqueKeys: false } as const;

/** A kubeconfig's cluster, with the fields that the driver lacks. */
export interface Cluster extends driver.Cluster {
  readonly disableCompression?: boolean;
  readonly execConfig?: unknown;
}

/** A kubeconfig's user, with the fields that the driver lacks. They are checked only if this is the user in use. */
export interface User extends driver.User {
  readonly impersonateUid?: string;
  readonly impersonateGroups?: unknown;
  readonly impersonateExtra?: unknown;
  /** The `token` beside a `tokenFile`, for when the file cannot be read. */
  readonly fallbackToken?: string;
  /** The kubeconfig file that has this user. */
  readonly file?: string;
}

/** What a kubeconfig file holds, with every path made absolute. */
export interface KubeconfigFile {
  readonly clusters: Cluster[];
  readonly users: User[];
  readonly contexts: driver.Context[];
  readonly currentContext: string;
}

/**
 * Reads a kubeconfig as kubectl does. The driver's own reader refuses a file for a flaw in an entry that is not in use,
 * and drops fields that change who the caller is. The errors of this one may quote secrets.
 */
export function readKubeconfigFile(path: string): KubeconfigFile {
  const [document] = parseAllDocuments(readFileSync(path, "utf8"), YAML_OPTIONS);
  if (document?.errors.length) throw document.errors[0];
  const config = fieldsOf(document?.toJS());
  const directory = resolve(dirname(path));
  return {
    clusters: named(config.clusters, "cluster").map(([name, fields]) => clusterOf(name, fields, directory)),
    users: named(config.users, "user").map(([name, fields]) => userOf(name, fields, resolve(path))),
    contexts: named(config.contexts, "context").map(([name, { cluster, user, namespace }]) => (
      { name, cluster: textOf(cluster) ?? "", user: textOf(user) ?? "", namespace: textOf(namespace) }
    )),
    currentContext: textOf(config["current-context"]) ?? "",
  };
}

function clusterOf(name: string, fields: Fields, directory: string): Cluster {
  return {
    name,
    server: textOf(fields.server)?.replace(/\/$/, "") ?? "",
    caData: textOf(fields["certificate-authority-data"]),
    caFile: pathOf(fields["certificate-authority"], directory),
    skipTLSVerify: TRUE.test(String(fields["insecure-skip-tls-verify"])),
    tlsServerName: textOf(fields["tls-server-name"]),
    proxyUrl: textOf(fields["proxy-url"]),
    disableCompression: TRUE.test(String(fields["disable-compression"])),
    execConfig: listOf(fields.extensions).map(fieldsOf).find(({ name }) => name === EXEC_EXTENSION)?.extension,
  };
}

function userOf(name: string, fields: Fields, file: string): User {
  const directory = dirname(file);
  const token = textOf(fields.token);
  // `token-file` is the driver's own spelling, whose path it takes from the working directory.
  const tokenFile = pathOf(fields.tokenFile, directory) ?? (token ? undefined : pathOf(fields["token-file"], "."));
  return {
    name,
    file,
    certData: textOf(fields["client-certificate-data"]),
    certFile: pathOf(fields["client-certificate"], directory),
    keyData: textOf(fields["client-key-data"]),
    keyFile: pathOf(fields["client-key"], directory),
    username: textOf(fields.username),
    password: textOf(fields.password),
    exec: fields.exec == null ? undefined : execOf(fieldsOf(fields.exec), directory),
    impersonateUser: textOf(fields.as),
    impersonateUid: textOf(fields["as-uid"]),
    impersonateGroups: fields["as-groups"],
    impersonateExtra: fields["as-user-extra"],
    // The driver knows a token file only as an auth provider.
    ...(tokenFile
      ? { authProvider: { name: "tokenFile", config: { tokenFile } }, fallbackToken: token }
      : { authProvider: fields["auth-provider"] ?? undefined, token }),
  };
}

/** A command with a directory in it is relative to the kubeconfig. A bare name is looked up on PATH. */
function execOf(fields: Fields, directory: string): Fields {
  const command = textOf(fields.command);
  return {
    ...fields,
    command: command?.includes(sep) || command?.includes("/") ? resolve(directory, command) : command,
  };
}

function named(list: unknown, kind: string): [name: string, fields: Fields][] {
  return listOf(list).map(fieldsOf).map((item) => [textOf(item.name) ?? "", fieldsOf(item[kind])]);
}

function pathOf(value: unknown, directory: string): string | undefined {
  const path = textOf(value);
  return path && resolve(directory, path);
}

/** A mapping, which may be absent. Like `listOf` and `textOf`, it throws `TypeError` for another type. */
export function fieldsOf(value: unknown): Fields {
  if (value == null || isObject(value)) return value as Fields ?? {};
  throw new TypeError("not a mapping");
}

/** A list, which may be absent. */
export function listOf(value: unknown): unknown[] {
  if (value == null || Array.isArray(value)) return value as unknown[] ?? [];
  throw new TypeError("not a list");
}

/** A scalar as text, or `undefined` if it is absent or empty. */
export function textOf(value: unknown): string | undefined {
  if (value == null || value === "") return undefined;
  if (typeof value === "object") throw new TypeError("not a scalar");
  return String(value);
}
