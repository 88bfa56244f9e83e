export type { Certificates } from "./certificates.ts";
export type { ProcessControls } from "./controls.ts";
export { startEtcd } from "./etcd.ts";
export type { EtcdCluster, EtcdMember, StartEtcdOptions } from "./etcd_types.ts";
export { startKubernetes } from "./kubernetes.ts";
export type {
  KubernetesAccess,
  KubernetesApiServer,
  KubernetesCluster,
  KubernetesUser,
  StartKubernetesOptions,
} from "./kubernetes_types.ts";
export { type FaultProxy, type LoseReplyOptions, startProxy } from "./proxy.ts";
export type { ServerReply } from "./request.ts";
