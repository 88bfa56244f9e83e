/** The manifest of a CustomResourceDefinition. */
export interface CrdManifest {
  /** The version of the API that takes it. */
  readonly apiVersion: "apiextensions.k8s.io/v1";
  /** Always `"CustomResourceDefinition"`. */
  readonly kind: "CustomResourceDefinition";
  /** Its name. */
  readonly metadata: { name: string };
  /** The type that it defines. */
  readonly spec: {
    group: string;
    scope: "Namespaced";
    names: { kind: string; listKind: string; plural: string; singular: string };
    versions: { name: string; served: boolean; storage: boolean; schema: { openAPIV3Schema: object } }[];
  };
}

/** The manifest of an RBAC Role. */
export interface RoleManifest {
  /** The version of the API that takes it. */
  readonly apiVersion: "rbac.authorization.k8s.io/v1";
  /** Always `"Role"`. */
  readonly kind: "Role";
  /** Its name and namespace. */
  readonly metadata: { name: string; namespace: string };
  /** What it allows. */
  readonly rules: { apiGroups: string[]; resources: string[]; verbs: string[] }[];
}

const STRING = { type: "string" };

const ENTRY = {
  type: "object",
  required: ["apiVersion", "contentType", "etag", "id"],
  properties: {
    id: STRING,
    etag: STRING,
    apiVersion: STRING,
    contentType: STRING,
    data: { type: "object", "x-kubernetes-preserve-unknown-fields": true },
  },
};

/**
 * The type that entries are stored in, `resources.ucp.dev`. A cluster that runs Radius has it already.
 *
 * @example Print it for `kubectl apply -f -`
 * ```ts
 * import { CRD } from "@ratchet/store/kubernetes";
 *
 * console.log(JSON.stringify(CRD));
 * ```
 */
export const CRD: CrdManifest = {
  apiVersion: "apiextensions.k8s.io/v1",
  kind: "CustomResourceDefinition",
  metadata: { name: "resources.ucp.dev" },
  spec: {
    group: "ucp.dev",
    scope: "Namespaced",
    names: { kind: "Resource", listKind: "ResourceList", plural: "resources", singular: "resource" },
    versions: [{
      name: "v1alpha1",
      served: true,
      storage: true,
      schema: {
        openAPIV3Schema: {
          type: "object",
          properties: {
            apiVersion: STRING,
            kind: STRING,
            metadata: { type: "object" },
            entries: { type: "array", items: ENTRY },
          },
        },
      },
    }],
  },
};

/**
 * The Role, named `ratchet`, that allows what a store does in `namespace` and nothing more.
 *
 * @example Print it for `kubectl apply -f -`
 * ```ts
 * import { role } from "@ratchet/store/kubernetes";
 *
 * console.log(JSON.stringify(role("shop")));
 * ```
 */
export function role(namespace: string): RoleManifest {
  return {
    apiVersion: "rbac.authorization.k8s.io/v1",
    kind: "Role",
    metadata: { name: "ratchet", namespace },
    rules: [{
      apiGroups: ["ucp.dev"],
      resources: ["resources"],
      verbs: ["get", "list", "watch", "create", "update", "delete"],
    }],
  };
}
