import { readFile } from "node:fs/promises";
import { messageOf } from "../../../ordering/quote.ts";
import { InvalidError } from "../../errors.ts";
import { EtcdBackend } from "./backend.ts";
import type { EtcdOptions } from "./options.ts";
import { parseEtcdUrl } from "./url.ts";

/** Where the URL and the options both give something, the options win. */
export async function openEtcd(url: string, options: EtcdOptions): Promise<EtcdBackend> {
  const { secure, endpoints, ca, cert, key, ...given } = parseEtcdUrl(url);
  const { prefix = given.prefix, username = given.username, password = given.password } = options;
  const tls = secure || options.tls || (ca ?? cert ?? key) !== undefined
    ? { ca: await read("ca", ca), cert: await read("cert", cert), key: await read("key", key), ...options.tls }
    : undefined;
  return new EtcdBackend({ ...options, endpoints, prefix, username, password, tls });
}

async function read(parameter: string, path: string | undefined): Promise<Uint8Array | undefined> {
  try {
    return path === undefined ? undefined : await readFile(path);
  } catch (error) {
    // The system's message repeats the path, which may be a key that was pasted in its place.
    const reason = (error as { code?: string }).code ?? messageOf(error).split(/[:,"]/)[0];
    throw new InvalidError(`The file in the etcd URL's ${parameter} parameter cannot be read: ${reason}`);
  }
}
