import type { Attempt } from "../../../ordering/attempt.ts";
import type {
  BackendEndpoint,
  ChangeStream,
  GetReply,
  GetRequest,
  RangeReply,
  RangeRequest,
  StatusReply,
  WatchRequest,
  Write,
  WriteReply,
} from "../../backend.ts";
import { Api, CACHED } from "./connection/api.ts";
import type { Credentials } from "./connection/credentials.ts";
import { Transport } from "./connection/transport.ts";
import type { Names } from "./format/names.ts";
import { get } from "./read/point_reads.ts";
import { range } from "./read/ranges.ts";
import type { Site } from "./site.ts";
import { Watches } from "./watch/watches.ts";
import { Sweeper } from "./write/sweeper.ts";
import { Writer } from "./write/writes.ts";

/** One API server. */
export class KubernetesEndpoint implements BackendEndpoint {
  readonly name: string;
  readonly #transport: Transport;
  readonly #site: Site;
  readonly #writer: Writer;
  readonly #watches: Watches;

  constructor(server: URL, credentials: Credentials, namespace: string, names: Names) {
    this.name = server.href.replace(/\/$/, "");
    this.#transport = new Transport(server, credentials);
    const api = new Api(this.#transport, namespace);
    this.#site = { api, names, sweeper: new Sweeper(api) };
    this.#writer = new Writer(this.#site);
    this.#watches = new Watches(this.#site, namespace);
  }

  get({ key }: GetRequest, attempt: Attempt): Promise<GetReply> {
    return get(this.#site, key, attempt);
  }

  range(request: RangeRequest, attempt: Attempt): Promise<RangeReply> {
    return range(this.#site, request, attempt);
  }

  write(write: Write, attempt: Attempt): Promise<WriteReply> {
    return this.#writer.write(write, attempt);
  }

  watch(request: WatchRequest): Promise<ChangeStream> {
    return this.#watches.open(request);
  }

  async status({ signal }: Attempt): Promise<StatusReply> {
    const { api } = this.#site;
    const [{ revision }, version] = await Promise.all([
      api.list({ name: "status-check" }, CACHED, signal),
      api.serverVersion(signal),
      api.requireNamespace(signal),
    ]);
    return { revision, version };
  }

  close(): void {
    this.#site.sweeper.close();
    this.#watches.close();
    this.#transport.close();
  }
}
