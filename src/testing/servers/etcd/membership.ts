import { waitFor } from "../wait_for.ts";
import { type ClusterSetup, EtcdNode } from "./node.ts";
import type { EtcdMember } from "./types.ts";

interface MemberList {
  members: { ID: string; peerURLs: string[] }[];
}

/** Waits until a connected member leads. */
export function findLeader(nodes: EtcdNode[]): Promise<EtcdNode> {
  return waitFor("etcd to have a leader", async () => {
    for (const node of nodes) {
      if (node.isConnected && await node.isLeader()) return node;
    }
  });
}

/** Transfers the leadership to `member`. */
export async function moveLeader(nodes: EtcdNode[], member: EtcdMember): Promise<void> {
  const target = nodes.find((node) => node.member === member);
  if (!target?.isConnected) throw new RangeError("Only a running member of this cluster that is not cut off can lead");
  if (target.isLearner) throw new RangeError("A learner cannot lead");
  await waitFor(`${member.name} to lead`, async () => {
    const leader = await findLeader(nodes);
    if (leader === target) return true;
    await leader.call("maintenance/transfer-leadership", { targetID: target.id });
  });
}

/** Announces a new member to the cluster, and then starts it. */
export async function addMember(cluster: ClusterSetup, name: string, isLearner: boolean): Promise<EtcdMember> {
  const { nodes } = cluster;
  const node = await EtcdNode.create(cluster, name);
  node.isLearner = isLearner;
  node.initialClusterState = "existing";
  const [peer] = connectedVoters(nodes);
  if (!peer) throw new Error("Adding a member needs a running one that is not cut off");
  await changeMembership(peer, "add", { peerURLs: [node.peerUrl], isLearner });
  // A new member exits if the peer that it asks does not list it yet.
  for (const voter of connectedVoters(nodes)) {
    node.id = await waitFor(`${voter.member.name} to list ${name}`, () => listedId(voter, node));
  }
  nodes.push(node);
  await node.server.start();
  return node.member;
}

/** Removes a member. A leader hands over first, which spares the others an election. */
export async function removeMember(nodes: EtcdNode[], member: EtcdMember): Promise<void> {
  const node = nodes.find((node) => node.member === member);
  if (!node) throw new RangeError("That is not a member of this cluster");
  const peers = connectedVoters(nodes).filter((voter) => voter !== node);
  if (peers.length === 0) throw new RangeError("Removing a member needs another voter that runs and is not cut off");
  if (await findLeader(nodes) === node) await moveLeader(nodes, peers[0].member);
  await changeMembership(await findLeader(nodes), "remove", { ID: node.id });
  nodes.splice(nodes.indexOf(node), 1);
  await member.kill();
  for (const peer of peers) {
    await waitFor(`${peer.member.name} to forget ${member.name}`, async () => !await listedId(peer, node));
  }
  // etcd writes its commit index to disk only with the next log entry, and listing the alarms makes one. Without it, a
  // survivor that is killed now can come back waiting for the removed member's vote.
  await waitFor("the removal to be durable", () => peers[0].call("maintenance/alarm", { action: "GET" }));
}

function connectedVoters(nodes: EtcdNode[]): EtcdNode[] {
  return nodes.filter((node) => node.isConnected && !node.isLearner);
}

/** The id under which `peer` lists `node`, if it does. */
async function listedId(peer: EtcdNode, node: EtcdNode): Promise<string | undefined> {
  const { members } = await peer.call<MemberList>("cluster/member/list", {});
  return members.find(({ peerURLs }) => peerURLs.includes(node.peerUrl))?.ID;
}

/** Asks for a change, and asks again while etcd finds its members too newly connected. Any other refusal is final. */
async function changeMembership(peer: EtcdNode, change: "add" | "remove", body: object): Promise<void> {
  const { refusal } = await waitFor<{ refusal?: Error }>(`etcd to ${change} a member`, async () => {
    try {
      await peer.call(`cluster/member/${change}`, body);
      return {};
    } catch (error) {
      if (/unhealthy cluster|not enough started members/.test(String(error))) throw error;
      return { refusal: error as Error };
    }
  });
  if (refusal) throw refusal;
}
