/**
 * What a `postgres://` URL says, together with the variables and files that libpq consults for it. `syntax.ts` takes
 * the URL apart, and `parameters.ts` decides which names count.
 *
 * @module
 */
import { firstVariable } from "../../../transport/permissions.ts";
import { type Address, addressesOf, hasNames } from "./addresses.ts";
import { type Parameters, parametersFrom, parametersFromVariables } from "./parameters.ts";
import { readService } from "./service_file.ts";
import { splitUrl } from "./syntax.ts";

export interface PostgresUrl extends Omit<Parameters, "host" | "hostaddr" | "port"> {
  readonly addresses: readonly Address[];
}

/** The URL wins over its service, and the service over the variables. */
export function parsePostgresUrl(url: string): PostgresUrl {
  const { hosts, parameters } = readUrl(url);
  return { ...parameters, addresses: addressesOf(hosts, parameters) };
}

/** The schema that a URL names, even if it names no host. */
export function schemaInUrl(url: string): string | undefined {
  return readUrl(url).parameters.schema;
}

function readUrl(url: string) {
  const { hosts: listed, login, query } = splitUrl(url);
  const own = { ...parametersFrom(login), ...parametersFrom(query) };
  const variables = parametersFromVariables();
  // A host in the query takes the place of the name before the path, and leaves its port.
  const hosts = own.host ? listed.map(({ port }) => ({ name: "", port })) : listed;

  // A variable that was set for psql must not lead a store away from the host that it was given.
  const namesHost = hasNames(hosts) || Boolean(own.host ?? own.hostaddr ?? variables.host);
  const service = own.service ?? (namesHost ? undefined : firstVariable("PGSERVICE"));
  const parameters: Parameters = { ...variables, ...service && readService(service), ...own };
  if (!hasNames(hosts) && !parameters.host) parameters.hostaddr ??= firstVariable("PGHOSTADDR");
  if (!parameters.sslmode && firstVariable("PGREQUIRESSL") === "1") parameters.requiressl ??= "1";
  return { hosts, parameters };
}
