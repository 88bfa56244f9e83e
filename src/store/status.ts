import { GuardedAttempt } from "../../ordering/attempt.ts";
import { Floor } from "../../ordering/floor.ts";
import { messageOf } from "../../ordering/quote.ts";
import { newest, type Revision } from "../../ordering/revision.ts";
import { TIMED_OUT } from "../../ordering/waits.ts";
import type { BackendEndpoint, StatusReply } from "../backend.ts";
import type { Call, Session } from "./session.ts";

/** How one endpoint is doing. */
export interface EndpointStatus {
  /** The endpoint's name. */
  endpoint: string;
  /** Whether it answered, belongs to this cluster, and reports no trouble. */
  healthy: boolean;
  /** Whether the store's calls go to it now. */
  current: boolean;
  /** The revision that it has reached, if it answered. */
  revision?: Revision;
  /** How many revisions it is behind the newest known, be that another endpoint's or the floor. */
  lag?: number;
  /** The server's version. */
  version?: string;
  /** Whether it leads the cluster, where there are leaders. */
  leader?: boolean;
  /** Why it is not healthy. */
  error?: string;
}

type Probe = Partial<StatusReply> & { clusterId?: string };

export async function status(session: Session, call: Call): Promise<EndpointStatus[]> {
  const { backend: { endpoints }, guard } = session;
  const probes = await Promise.all(endpoints.map((endpoint) => probe(session, call, endpoint)));

  const cluster = new Floor();
  cluster.clusterId = guard.clusterId;
  const members = probes.map((one): Probe => {
    try {
      if (one.clusterId !== undefined) cluster.identify(one.clusterId);
      return one;
    } catch (error) {
      return { problem: messageOf(error) };
    }
  });

  const latest = members.reduce((best, { revision = "0" }) => newest(best, revision), guard.revision);
  return members.map(({ revision, version, leader, problem }, i) => ({
    endpoint: endpoints[i].name,
    healthy: problem === undefined,
    current: endpoints[i] === guard.endpoint,
    ...(revision !== undefined && { revision, lag: Number(BigInt(latest) - BigInt(revision)) }),
    ...(version !== undefined && { version }),
    ...(leader !== undefined && { leader }),
    ...(problem !== undefined && { error: problem }),
  }));
}

/** Asks outside the guard, since looking must neither move the floor nor choose the cluster. */
async function probe(session: Session, call: Call, endpoint: BackendEndpoint): Promise<Probe> {
  const seen = new Floor();
  const attempt = new GuardedAttempt("serializable", "0", seen);
  const answer = (async () => await endpoint.status(attempt))().catch((error) => ({ problem: messageOf(error) }));
  try {
    const reply = await session.waits.for<Probe>(answer, session.settings.attemptTimeoutMs, call.signal);
    return reply === TIMED_OUT ? { problem: "timed out with no answer" } : { ...reply, clusterId: seen.clusterId };
  } finally {
    attempt.abandon();
  }
}
