import type { OrderingOptions } from "../../../ordering/options.ts";
import type { EtcdOptions } from "../../backends/etcd/options.ts";
import type { KubernetesOptions } from "../../backends/kubernetes/options.ts";
import type { MemoryOptions } from "../../backends/memory/options.ts";
import type { PostgresOptions } from "../../backends/postgres/options.ts";
import type { SqliteOptions } from "../../backends/sqlite/options.ts";
import type { Codec } from "./codec.ts";
import type { StoreEvent } from "./monitoring.ts";
import type { Versioner } from "./versioner.ts";

/** Options for `openStore`. Those for a backend apply when a URL names it; a backend object has its own. */
export interface StoreOptions extends OrderingOptions {
  /**
   * The largest value, counted as encoded data. The server's own limit still applies.
   * @default {1048576}
   */
  maxValueBytes?: number;
  /**
   * Reads fail with `CorruptError` on a number, stored by another program, that JavaScript would round. `update` always
   * does, since it would write the rounded number back.
   * @default {false}
   */
  exactNumbers?: boolean;
  /**
   * An integer past `Number.MAX_SAFE_INTEGER`, either way from zero, is read as a `bigint`, and data and filters may
   * hold bigints. A smaller integer is always read as a `number`.
   * @default {false}
   */
  bigint?: boolean;
  /**
   * Calls that are waiting at the same moment share one etcd request, Postgres statement or SQLite commit.
   * @default {true}
   */
  coalesce?: boolean;
  /**
   * On etcd, each write request also sets a key of this client's own, which tells what became of it if its reply is lost.
   * @default {true}
   */
  receipts?: boolean;
  /**
   * Hears of violations, endpoint switches, retries and watch reconnects. What it throws is ignored.
   * @default {undefined}
   */
  onEvent?: (event: StoreEvent) => void;
  /**
   * For `etcd://` and `etcds://`.
   * @default {{}}
   */
  etcd?: EtcdOptions;
  /**
   * For `kubernetes://`.
   * @default {{}}
   */
  kubernetes?: KubernetesOptions;
  /**
   * For `postgres://` and `postgresql://`.
   * @default {{}}
   */
  postgres?: PostgresOptions;
  /**
   * For `sqlite:`.
   * @default {{}}
   */
  sqlite?: SqliteOptions;
  /**
   * For `memory:`.
   * @default {{}}
   */
  memory?: MemoryOptions;
}

/** Options for `store.keyspace`. */
export interface KeyspaceOptions<T> {
  /**
   * Turns data into bytes and back.
   * @default {JSON, of any JSON value}
   */
  codec?: Codec<T>;
  /**
   * Keeps the revision inside the data, as `kubernetesVersioner` does.
   * @default {undefined}
   */
  versioner?: Versioner;
}
