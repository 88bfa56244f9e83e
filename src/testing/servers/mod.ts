export type { Certificates } from "./certificates.ts";
export type { ProcessControls } from "./controls.ts";
export { startEtcd } from "./etcd/cluster.ts";
export type { EtcdCluster, EtcdMember, StartEtcdOptions } from "./etcd/types.ts";
export { startKubernetes } from "./kubernetes/cluster.ts";
export type {
  KubernetesAccess,
  KubernetesApiServer,
  KubernetesCluster,
  KubernetesUser,
  StartKubernetesOptions,
} from "./kubernetes/types.ts";
export { type FaultProxy, type LoseReplyOptions, startProxy } from "./proxy/proxy.ts";
export type { ServerReply } from "./request.ts";
