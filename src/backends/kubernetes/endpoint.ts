import type { Attempt } from "../../../ordering/attempt.ts";
import type {
  BackendEndpoint,
  ChangeStream,
  CommitReply,
  FencedWriter,
  GetReply,
  GetRequest,
  RangeReply,
  RangeRequest,
  StatusReply,
  TransactionRequest,
  WatchRequest,
  Write,
  WriteReply,
} from "../../backend.ts";
import { Api, CACHED } from "./connection/api.ts";
import type { FirstUse } from "./connection/first_use.ts";
import { Transport } from "./connection/transport.ts";
import type { EndpointContext } from "./context.ts";
import type { Names } from "./format/names.ts";
import type { Credentials } from "./kubeconfig/credentials.ts";
import { get } from "./read/get.ts";
import { range } from "./read/range.ts";
import { Watches } from "./watch/watches.ts";
import { commitAsWrite } from "./write/commit.ts";
import { Sweeper } from "./write/sweeper.ts";
import { Writer } from "./write/writer.ts";

/** The reads, writes and watches of the backend on one API server. */
export class KubernetesEndpoint implements BackendEndpoint {
  readonly name: string;
  /** An edit's receipt uses it, to ask this server about a write that went to another. */
  readonly api: Api;
  readonly #transport: Transport;
  readonly #context: EndpointContext;
  readonly #writer: Writer;
  readonly #watches: Watches;

  constructor(server: URL, credentials: Credentials, namespace: string, names: Names, firstUse: FirstUse) {
    this.name = server.href.replace(/\/$/, "");
    this.#transport = new Transport(server, credentials);
    const api = this.api = new Api(this.#transport, namespace, firstUse);
    this.#context = { api, names, sweeper: new Sweeper(api) };
    this.#writer = new Writer(this.#context);
    this.#watches = new Watches(this.#context, namespace);
  }

  get({ key }: GetRequest, attempt: Attempt): Promise<GetReply> {
    this.api.track(attempt);
    return get(this.#context, key, attempt);
  }

  range(request: RangeRequest, attempt: Attempt): Promise<RangeReply> {
    this.api.track(attempt);
    return range(this.#context, request, attempt);
  }

  write(write: Write, attempt: Attempt): Promise<WriteReply> {
    return this.#writer.write(write, attempt);
  }

  commit(transaction: TransactionRequest, attempt: Attempt): Promise<CommitReply> {
    return commitAsWrite(transaction, (write) => this.write(write, attempt));
  }

  fenced(keys: readonly string[]): FencedWriter {
    const write = (write: Write, attempt: Attempt) => this.#writer.write(write, attempt, keys);
    return {
      isAtomic: false,
      write,
      commit: (transaction, attempt) => commitAsWrite(transaction, (one) => write(one, attempt)),
    };
  }

  watch(request: WatchRequest): Promise<ChangeStream> {
    return this.#watches.open(request);
  }

  async status({ signal }: Attempt): Promise<StatusReply> {
    const { api } = this.#context;
    const [{ revision }, version] = await Promise.all([
      api.list({ name: "status-check" }, CACHED, signal),
      api.serverVersion(signal),
      api.requireNamespace(signal),
    ]);
    return { revision, version };
  }

  close(): void {
    this.#context.sweeper.close();
    this.#watches.close();
    this.#transport.close();
  }
}
