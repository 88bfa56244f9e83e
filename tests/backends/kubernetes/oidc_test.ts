import { assert, assertEquals, assertNotEquals, assertRejects } from "@std/assert";
import { afterEach, beforeEach, describe, it } from "@std/testing/bdd";
import { join } from "node:path";
import { parse, stringify } from "yaml";
import { ClosedError, DeniedError, EndpointError, openStore } from "../../../mod.ts";
import { Credentials } from "../../../src/backends/kubernetes/kubeconfig/credentials.ts";
import { KubernetesBackend } from "../../../src/backends/kubernetes/mod.ts";
import { startKubernetes } from "../../../src/testing/mod.ts";
import { eventually, times } from "../../support/apps.ts";
import { describeWithKubernetes } from "../../support/servers.ts";
import { startIssuer } from "./oidc_issuer.ts";
import { app, EVERYTHING, take } from "./support.ts";

let directory: string;
let path: string;
let issuer: Awaited<ReturnType<typeof startIssuer>>;

function useIssuer() {
  beforeEach(async () => {
    directory = Deno.makeTempDirSync();
    path = join(directory, "config");
    issuer = await startIssuer();
  });
  afterEach(async () => {
    await issuer[Symbol.asyncDispose]();
    Deno.removeSync(directory, { recursive: true });
  });
}

/** Without a `cluster`, no test gets as far as its server. */
function kubeconfigOf(changes = {}, cluster: object = { server: "https://127.0.0.1:1" }) {
  return {
    "current-context": "a",
    clusters: [{ name: "a", cluster }],
    contexts: [{ name: "a", context: { cluster: "a", user: "a" } }],
    users: [{ name: "a", user: { "auth-provider": { name: "oidc", config: { ...issuer.config(), ...changes } } } }],
  };
}

const write = (changes = {}) => Deno.writeTextFileSync(path, stringify(kubeconfigOf(changes)));
const stored = () => parse(Deno.readTextFileSync(path)).users[0].user["auth-provider"].config;
const open = () => new Credentials(new KubernetesBackend({ namespace: "a", kubeconfig: path }).client);

async function tokenOf(credentials: Credentials) {
  const { headers } = await credentials.current();
  return String(headers.authorization).replace("Bearer ", "");
}

describe("a kubeconfig's oidc user", () => {
  useIssuer();

  it("uses a token that is in date, until the server refuses it", async () => {
    const token = issuer.idToken(3600);
    write({ "id-token": token });
    const credentials = open();
    assertEquals([await tokenOf(credentials), issuer.renewals], [token, 0]);
    for (let refusals = 0; refusals < 3; refusals++) credentials.discard(await credentials.current());
    assertNotEquals(await tokenOf(credentials), token);
    assertEquals(issuer.renewals, 1);
  });

  it("renews an expired token once for all the stores of a process, and stores it for kubectl", async () => {
    write();
    const tokens = await Promise.all(times(3, () => tokenOf(open())));
    assertEquals(tokens, times(3, () => stored()["id-token"]));
    assertEquals([issuer.renewals, stored()["refresh-token"]], [1, "refresh-1"]);
    assertEquals([...Deno.readDirSync(directory)].map(({ name }) => name), ["config"]);
  });

  it("changes nothing in the file but the tokens", async () => {
    const bystander = "  - name: b # Ours\n    user: { username: 0x1F, password: 0012345678901234567890123 }\n";
    const layouts = [
      stringify(kubeconfigOf()) + bystander,
      stringify(kubeconfigOf(), { defaultStringType: "BLOCK_LITERAL", defaultKeyType: "PLAIN" }),
      stringify(kubeconfigOf()).replaceAll("\n", "\r\n"),
      JSON.stringify(kubeconfigOf(), null, 4),
    ];
    const tokens = /(?:\|-\s+)?"?(?:eyJ[\w.-]+|refresh-\d)"?/g;
    for (const text of layouts) {
      issuer.renewals = 0;
      Deno.writeTextFileSync(path, text);
      assertEquals(await tokenOf(open()), stored()["id-token"]);
      assertEquals(Deno.readTextFileSync(path).replace(tokens, ""), text.replace(tokens, ""));
    }
  });

  it("adds an id-token that the file lacks, or has left empty", async () => {
    const lacking = kubeconfigOf({ "id-token": undefined });
    const empty = stringify(kubeconfigOf({ "id-token": null }), { nullStr: "" });
    for (const text of [stringify(lacking), JSON.stringify(lacking), JSON.stringify(lacking, null, 2), empty]) {
      issuer.renewals = 0;
      Deno.writeTextFileSync(path, text);
      assertEquals(await tokenOf(open()), stored()["id-token"]);
      if (text.startsWith("{")) JSON.parse(Deno.readTextFileSync(path));
    }
  });

  it("goes on renewing in memory while the file cannot be written", async () => {
    write();
    Deno.writeTextFileSync(`${path}.lock`, "");
    issuer.lifeSeconds = 2;
    const credentials = open();
    await eventually(async () => await tokenOf(credentials) && issuer.renewals >= 2);
    assertEquals(stored()["refresh-token"], "refresh-0");
  });

  it("takes up a new login in the file after the issuer has refused, and quotes no token", async () => {
    write({ "refresh-token": "spent-secret" });
    const credentials = open();
    const { message } = await assertRejects(() => credentials.current(), DeniedError, "(invalid_grant); log in again");
    assert(!message.includes("secret"));
    write();
    assertEquals(await tokenOf(credentials), stored()["id-token"]);
  });

  it("gives its client's secret in a header, or else in the form", async () => {
    write({ "client-secret": "a b:c" });
    const logins: unknown[] = [];
    issuer.intercept = ({ method, headers: { authorization } }, form) => {
      if (method === "POST") logins.push(authorization ?? [form.get("client_id"), form.get("client_secret")]);
      return authorization ? [401, { error: "invalid_client" }] : undefined;
    };
    await open().current();
    assertEquals(logins, [`Basic ${btoa("app:a+b%3Ac")}`, ["app", "a b:c"]]);
  });

  it("counts a failing issuer as an outage, and a wrong setting as a denial", async () => {
    write();
    issuer.intercept = () => [503, {}];
    await assertRejects(() => open().current(), EndpointError, "HTTP 503");
    issuer.intercept = () => [200, { token_endpoint: issuer.url.replace("https:", "http:") }];
    await assertRejects(() => open().current(), DeniedError, "no https token_endpoint");
    write({ "idp-issuer-url": issuer.url.replace("https:", "http:") });
    await assertRejects(() => open().current(), DeniedError, "https idp-issuer-url");
    write({ "refresh-token": undefined });
    await assertRejects(() => open().current(), DeniedError, "no refresh-token");
  });

  it("stops waiting for a silent issuer on close", async () => {
    write();
    const asked = Promise.withResolvers<void>();
    issuer.intercept = () => new Promise(() => asked.resolve());
    const credentials = open();
    const refused = assertRejects(() => credentials.current(), ClosedError);
    await asked.promise;
    await credentials.close();
    await refused;
  });
});

describeWithKubernetes("an oidc user of a real API server", () => {
  useIssuer();

  it("writes and watches while one token after another expires", async () => {
    const caPath = join(directory, "issuer.pem");
    Deno.writeTextFileSync(caPath, issuer.ca);
    const settings = { "issuer-url": issuer.url, "client-id": "app", "ca-file": caPath, "signing-algs": "ES256" };
    const flags = Object.entries(settings).map(([name, value]) => `--oidc-${name}=${value}`);
    await using cluster = await startKubernetes({ flags, etcdProxy: false });
    await cluster.request("POST", "/apis/rbac.authorization.k8s.io/v1/clusterrolebindings", {
      metadata: { name: "ada" },
      roleRef: { kind: "ClusterRole", name: "cluster-admin" },
      subjects: [{ kind: "User", name: `${issuer.url}#ada` }],
    });
    const server = { server: cluster.endpoints[0], "certificate-authority-data": btoa(cluster.certificates.ca) };
    Deno.writeTextFileSync(path, stringify(kubeconfigOf({}, server)));
    issuer.lifeSeconds = 5;
    await using store = await openStore(`kubernetes://${cluster.namespace}?kubeconfig=${path}`);
    // The server asks for the issuer's keys some time after it has started.
    const { revision: after } = (await eventually(() => store.query(EVERYTHING).catch(() => {})))!;

    const watch = store.watch(EVERYTHING, { after });
    const renewalsBefore = issuer.renewals;
    await eventually(async () => {
      const saved = await store.save(app("web"), { at: performance.now() });
      assertEquals((await take(watch, 1))[0].entry, saved);
      return issuer.renewals >= renewalsBefore + 3;
    });
  });
});
