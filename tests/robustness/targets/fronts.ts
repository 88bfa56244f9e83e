// What stands between the clients and a target's own endpoints.
import { setTimeout as sleep } from "node:timers/promises";
import type { Certificates } from "../../../src/testing/servers/mod.ts";
import type { Listener } from "../../../src/testing/servers/ports.ts";
import { type RealBalancer, startRealBalancer } from "../middlebox/balancers.ts";
import { ETCD_API } from "../middlebox/grpc.ts";
import { type HttpOptions, startHttpMiddlebox } from "../middlebox/http.ts";
import { KubernetesApi } from "../middlebox/kubernetes.ts";
import { Middlebox, type Spell } from "../middlebox/middlebox.ts";
import { startPostgresMiddlebox } from "../middlebox/postgres.ts";
import { type Action, ACTIONS } from "../middlebox/treatment.ts";
import type { Random } from "../random.ts";
import { type Fault, rotated, type Target } from "./target.ts";

/** A real balancer has a middlebox behind it, which gives it its reasons to try again. */
export const VIAS = ["middlebox", "nginx", "haproxy"] as const;

export type Via = typeof VIAS[number];

/** Without a `via` nothing stands there, and it leaves the target as it is. */
export class Front implements AsyncDisposable {
  readonly #via: Via | undefined;
  readonly #middlebox = new Middlebox();
  readonly #stack = new AsyncDisposableStack();
  /** Clients take these in turn. */
  #endpointLists: (readonly string[])[] = [];
  #balancer: RealBalancer | undefined;
  #kubernetes: KubernetesApi | undefined;

  constructor(via: Via | undefined) {
    this.#via = via;
  }

  async serveEtcd(servers: readonly string[]): Promise<void> {
    if (!this.#via) return void (this.#endpointLists = [servers]);
    this.#endpointLists = [await this.#listenForHttp({ api: ETCD_API, version: "HTTP/2", servers })];
    await this.#balance();
  }

  /** Through a middlebox alone, every other client has only HTTP/1.1. */
  async serveKubernetes(servers: readonly string[], tls: Certificates): Promise<void> {
    if (!this.#via) return void (this.#endpointLists = [servers]);
    const api = new KubernetesApi();
    const versions = { middlebox: ["HTTP/2", "HTTP/1.1"], nginx: ["HTTP/1.1"], haproxy: ["HTTP/2"] } as const;
    this.#kubernetes = api;
    for (const version of versions[this.#via]) {
      this.#endpointLists.push(await this.#listenForHttp({ api, version, servers, tls }));
    }
    await this.#balance(tls);
  }

  async servePostgres(servers: readonly string[], urlOf: (endpoints: string[]) => string): Promise<void> {
    if (!this.#via) return void (this.#endpointLists = [servers]);
    if (this.#via !== "middlebox") throw new RangeError(`${this.#via} cannot send a Postgres statement again`);
    const listeners = servers.map((server) => startPostgresMiddlebox(this.#middlebox, urlOf([server])));
    this.#endpointLists = [await this.#own(listeners)];
  }

  /** Where a client connects. Each prefers another endpoint. */
  endpointsOf(client: number): string[] {
    const lists = this.#endpointLists;
    return rotated(lists[client % lists.length], Math.floor(client / lists.length));
  }

  /** Adds the middlebox's faults to a target, whose own then come while a few requests are mistreated. */
  extend(target: Target): Target {
    if (!this.#via) return target;
    // Behind a real balancer, every repeat is the balancer's own.
    const actions = ACTIONS.filter((action) => this.#via === "middlebox" || action !== "repeat");
    const own = Object.entries(target.faults).map(([name, fault]) => [name, this.#alongside(fault, actions)]);
    return {
      ...target,
      description: `${target.description}, through ${this.#via === "middlebox" ? "a middlebox" : this.#via}`,
      endpoints: this.#endpointLists.flat(),
      faults: {
        ...Object.fromEntries(actions.map((action) => [action, this.#faultOf([action])])),
        "combine": this.#faultOf(actions),
        ...Object.fromEntries(own),
      },
      takeRecreations: () => this.#kubernetes?.takeRecreations() ?? [],
      traffic: () => ({
        ...this.#middlebox.tally,
        ...this.#balancer && { "balancer's retries": this.#balancer.retries() },
      }),
    };
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.#stack.disposeAsync();
  }

  #faultOf(actions: readonly Action[]): Fault {
    return async (random) => {
      const lastsMs = random.between(1000, 2500);
      const spell = drawSpell(actions, random.pick([2, 4, 10]), random);
      return { impact: "failover", excuses: await this.#middlebox.during(spell, () => sleep(lastsMs)) };
    };
  }

  #alongside(fault: Fault, actions: readonly Action[]): Fault {
    return async (random) => {
      const spell = drawSpell(actions, 10, random);
      return { impact: "outage", excuses: await this.#middlebox.during(spell, () => fault(random)) };
    };
  }

  #listenForHttp(options: HttpOptions): Promise<string[]> {
    const start = (index: number) =>
      startHttpMiddlebox(this.#middlebox, { ...options, servers: rotated(options.servers, index) });
    return this.#own(options.servers.map((_, index) => start(index)));
  }

  async #own(starting: Promise<Listener>[]): Promise<string[]> {
    const listeners = await Promise.all(starting);
    for (const listener of listeners) this.#stack.defer(() => listener.close());
    return listeners.map(({ endpoint }) => endpoint);
  }

  async #balance(tls?: Certificates): Promise<void> {
    if (this.#via !== "nginx" && this.#via !== "haproxy") return;
    this.#balancer = this.#stack.use(await startRealBalancer(this.#via, { servers: this.#endpointLists[0], tls }));
    this.#endpointLists = [[this.#balancer.endpoint]];
  }
}

function drawSpell(actions: readonly Action[], odds: number, random: Random): Spell {
  const habits = random.oneIn(2) ? [random.below(2 ** 30), random.below(2 ** 30)] : undefined;
  return { actions, odds, habits, isHarsh: random.oneIn(2), random: random.fork() };
}
