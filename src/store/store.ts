import type { KeyQuery } from "../resource/plain_key.ts";
import type { Query } from "../resource/query.ts";
import type { CreateOptions, SignalOptions } from "./api/call_options.ts";
import type { Entry } from "./api/entry.ts";
import type { Counters, EndpointStatus } from "./api/monitoring.ts";
import type { Keyspace, Store } from "./api/store.ts";
import type { KeyspaceOptions } from "./api/store_options.ts";
import { StoreCollection } from "./collection.ts";
import { PlainLayout } from "./layout/plain_layout.ts";
import { ResourceLayout } from "./layout/resource_layout.ts";
import { status } from "./read/status.ts";
import type { CollectionContext } from "./session/context.ts";
import type { Session } from "./session/session.ts";
import { Appender } from "./write/append.ts";

export class ResourceStore<T> extends StoreCollection<T, Query> implements Store<T> {
  readonly #session: Session;

  constructor(session: Session) {
    super({ session, layout: new ResourceLayout(session.settings) });
    this.#session = session;
  }

  get counters(): Counters {
    return { ...this.#session.monitor.counters };
  }

  keyspace<U = unknown>(prefix: string, options: KeyspaceOptions<U> = {}): Keyspace<U> {
    const session = this.#session;
    return new PlainKeyspace({ session, layout: new PlainLayout(prefix, options ?? {}, session.settings) });
  }

  status(options: SignalOptions = {}): Promise<EndpointStatus[]> {
    return this.#session.run("status", options, (call) => status(this.#session, call));
  }

  resetFloor(): void {
    this.#session.resetFloor();
  }

  close(): Promise<void> {
    return this.#session.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

class PlainKeyspace<T> extends StoreCollection<T, KeyQuery> implements Keyspace<T> {
  readonly #session: Session;
  readonly #appender: Appender<T>;

  constructor(context: CollectionContext<T, KeyQuery>) {
    super(context);
    this.#session = context.session;
    this.#appender = new Appender(context);
  }

  append(prefix: string, data: T, options: CreateOptions = {}): Promise<Entry<T>> {
    return this.#session.run("append", options, (call) => this.#appender.append(call, prefix, data, options));
  }
}
