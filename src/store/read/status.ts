import { GuardedAttempt } from "../../../ordering/attempt.ts";
import { Floor } from "../../../ordering/floor.ts";
import { messageOf } from "../../../ordering/quote.ts";
import { newest } from "../../../ordering/revision.ts";
import { TIMED_OUT } from "../../../ordering/waits.ts";
import type { BackendEndpoint, StatusReply } from "../../backend.ts";
import type { EndpointStatus } from "../api/monitoring.ts";
import type { Call, Session } from "../session/session.ts";

type Probe = Partial<StatusReply> & Partial<Pick<Floor, "clusterId" | "lineage">>;

export async function status(session: Session, call: Call): Promise<EndpointStatus[]> {
  const { backend: { endpoints }, guard } = session;
  const probes = await Promise.all(endpoints.map((endpoint) => probe(session, call, endpoint)));

  const cluster = new Floor();
  cluster.clusterId = guard.clusterId;
  const members = probes.map((one): Probe => {
    try {
      cluster.lineage = guard.lineage;
      if (one.clusterId !== undefined) cluster.identify(one.clusterId, one.lineage);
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
    ...(leader !== undefined && guard.hasReplicas && { role: leader ? "primary" : "replica" }),
    ...(problem !== undefined && { error: problem }),
  }));
}

/**
 * Asks one endpoint for its status, outside the guard, since that must neither move the floor nor choose the cluster.
 */
async function probe(session: Session, call: Call, endpoint: BackendEndpoint): Promise<Probe> {
  const seen = new Floor();
  const attempt = new GuardedAttempt("serializable", "0", seen);
  const answer = (async () => await endpoint.status(attempt))().catch((error) => ({ problem: messageOf(error) }));
  try {
    const reply = await session.waits.for<Probe>(answer, session.settings.attemptTimeoutMs, call.signal);
    if (reply === TIMED_OUT) return { problem: "timed out with no answer" };
    return { ...reply, clusterId: seen.clusterId, lineage: seen.lineage };
  } finally {
    attempt.abandon();
  }
}
