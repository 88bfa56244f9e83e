import { join } from "node:path";
import { type Certificates, copyCertificates, readCertificates } from "../certificates.ts";
import { RestartableServer, type ServerProcess } from "../process.ts";
import { freeEndpoint } from "../ports.ts";
import { bodyOf, request } from "../request.ts";
import type { Sandbox } from "../sandbox.ts";
import { waitFor } from "../wait_for.ts";
import type { Peer, PeerNetwork } from "./peer_network.ts";
import type { EtcdMember } from "./types.ts";

const PROBE_TIMEOUT_MS = 2_000;

/** What the members of one cluster share. */
export interface ClusterSetup {
  sandbox: Sandbox;
  network: PeerNetwork;
  nodes: EtcdNode[];
  binary: string;
  host: string;
  flags: string[];
  /** The files of the certificate that members serve, which is the launcher's own client certificate too. */
  tls?: Certificates;
  checksClientCertificates: boolean;
}

interface Status {
  header: { member_id: string };
  version: string;
}

/** The launcher's side of one etcd member. It talks to etcd's JSON gateway, so it needs no driver. */
export class EtcdNode implements Peer {
  readonly #cluster: ClusterSetup;
  readonly #peerEndpoint: string;
  /** Its own copy of the certificates, renewed at each start, because etcd reads the files again at each handshake. */
  #tls?: Certificates;
  /** The URL at which its peers reach it, through the peer network. */
  peerUrl = "";
  readonly server: RestartableServer;
  readonly member: EtcdMember;
  readonly dataDirectory: string;
  id?: string;
  isCutOff = false;
  isLearner = false;
  /** Whether it starts a cluster or joins one. */
  initialClusterState: "new" | "existing" = "new";

  static async create(cluster: ClusterSetup, name: string): Promise<EtcdNode> {
    const node = new EtcdNode(cluster, name, await freeEndpoint(cluster.host), await freeEndpoint(cluster.host));
    node.peerUrl = `http://${await cluster.network.add(node, cluster.host, node.#peerEndpoint)}`;
    return node;
  }

  private constructor(cluster: ClusterSetup, name: string, endpoint: string, peerEndpoint: string) {
    this.#cluster = cluster;
    this.#peerEndpoint = peerEndpoint;
    this.dataDirectory = join(cluster.sandbox.directory, name);
    this.server = new RestartableServer(
      () => this.#spawn(),
      () => this.#isReady(),
    );
    this.member = {
      name,
      endpoint,
      url: `${cluster.tls ? "etcds" : "etcd"}://${endpoint}`,
      ...this.server.controls,
      cutOff: async () => await cluster.network.cutOff(this),
      heal: async () => {
        this.isCutOff = false;
        await waitFor(`${name} to catch up`, () => this.#isReady());
      },
    };
  }

  /** Whether it runs and can reach its peers. */
  get isConnected(): boolean {
    return this.server.isActive && !this.isCutOff;
  }

  async call<Body>(path: string, body: object, timeoutMs?: number): Promise<Body> {
    const options = { tls: this.#tls, body, timeoutMs };
    return bodyOf(await request<Body>("POST", `${this.clientUrl}/v3/${path}`, options), `etcd's ${path}`);
  }

  status(): Promise<Status> {
    return this.call("maintenance/status", {}, PROBE_TIMEOUT_MS);
  }

  /** Read from its metrics, since its status needs a login once authentication is on. */
  async isLeader(): Promise<boolean> {
    const options = { tls: this.#tls, timeoutMs: PROBE_TIMEOUT_MS };
    return /^etcd_server_is_leader 1$/m.test((await request<string>("GET", `${this.clientUrl}/metrics`, options)).body);
  }

  /** Whether it passes etcd's health check. That goes through the quorum, so a healthy member has caught up. */
  async isHealthy(): Promise<boolean> {
    const options = { tls: this.#tls, timeoutMs: PROBE_TIMEOUT_MS };
    return (await request("GET", `${this.clientUrl}/health?exclude=NOSPACE`, options)).status === 200;
  }

  /** Whether waiting for it is over: it is healthy, or it cannot become so because it is down or has no quorum. */
  async #isReady(): Promise<boolean> {
    const voters = this.#cluster.nodes.filter((node) => !node.isLearner);
    const hasQuorum = voters.filter((node) => node.isConnected).length > voters.length / 2;
    return !this.isConnected || !hasQuorum || await this.isHealthy();
  }

  get clientUrl(): string {
    return `${this.#cluster.tls ? "https" : "http"}://${this.member.endpoint}`;
  }

  #spawn(): ServerProcess {
    const { sandbox, binary, nodes, tls } = this.#cluster;
    if (!nodes.includes(this)) throw new Error(`${this.member.name} has been removed from the cluster`);
    this.#tls = tls && copyCertificates(readCertificates(tls), this.dataDirectory);
    return sandbox.spawn(binary, this.#flags());
  }

  #tlsFlags(): string[] {
    if (!this.#tls) return [];
    const { caPath, certPath, keyPath } = this.#tls;
    const clientFlags = this.#cluster.checksClientCertificates
      ? ["--client-cert-auth", `--trusted-ca-file=${caPath}`]
      : [];
    return [`--cert-file=${certPath}`, `--key-file=${keyPath}`, ...clientFlags];
  }

  #flags(): string[] {
    const peers = this.#cluster.nodes.map((node) => `${node.member.name}=${node.peerUrl}`);
    return [
      `--name=${this.member.name}`,
      `--data-dir=${this.dataDirectory}`,
      `--listen-client-urls=${this.clientUrl}`,
      `--advertise-client-urls=${this.clientUrl}`,
      `--listen-peer-urls=http://${this.#peerEndpoint}`,
      `--initial-advertise-peer-urls=${this.peerUrl}`,
      `--initial-cluster=${peers.join(",")}`,
      `--initial-cluster-state=${this.initialClusterState}`,
      // Without this, a member that comes back from a partition deposes the leader.
      "--pre-vote=true",
      "--logger=zap",
      "--log-level=warn",
      ...this.#tlsFlags(),
      ...this.#cluster.flags,
    ];
  }
}
