import { assertEquals, assertRejects } from "@std/assert";
import { it } from "@std/testing/bdd";
import { basename } from "node:path";
import { DeniedError, InvalidError } from "../../../../mod.ts";
import { Transport } from "../../../../src/backends/kubernetes/connection/transport.ts";
import { Credentials } from "../../../../src/backends/kubernetes/kubeconfig/credentials.ts";
import { KubernetesBackend } from "../../../../src/backends/kubernetes/mod.ts";
import { waitFor } from "../../../../src/testing/servers/wait_for.ts";
import { app, type NewSpace, type Space } from "../support.ts";

/** A function that asks the server, over one transport, who it takes the kubeconfig's user for. */
function whoAmI(space: Space, kubeconfig: string) {
  const credentials = new Credentials(new KubernetesBackend({ namespace: "a", kubeconfig }).client);
  const transport = new Transport(new URL(space.cluster.endpoints[0]), credentials);
  space.defer(() => (transport.close(), credentials.close()));
  const path = "/apis/authentication.k8s.io/v1/selfsubjectreviews";
  const request = { method: "POST", path, body: "{}", signal: new AbortController().signal } as const;
  return async () => JSON.parse((await transport.send(request)).text).status.userInfo;
}

function adminUser({ cluster: { certificates } }: Space) {
  return { "client-certificate-data": btoa(certificates.cert), "client-key-data": btoa(certificates.key) };
}

/** An exec section for a script beside the kubeconfig, which prints the file `output`. */
function printing(space: Space, output: string) {
  const script = space.file(`#!/bin/sh\ncat "$1"\n`);
  Deno.chmodSync(script, 0o700);
  return { command: `./${basename(script)}`, args: [output] };
}

export function identityTests(newSpace: NewSpace) {
  it("impersonates a user with a uid, groups and extra fields", async () => {
    await using space = await newSpace();
    const extra = { "example.com/scopes": ["view", "a, b"], "50% (é)": ["ü"] };
    const user = { ...adminUser(space), as: "zoë", "as-uid": "7", "as-groups": ["a", "b, c"], "as-user-extra": extra };
    const kubeconfig = space.kubeconfig({ user });
    assertEquals(await whoAmI(space, kubeconfig)(), {
      username: "zoë",
      uid: "7",
      groups: ["a", "b, c", "system:authenticated"],
      extra,
    });
    await assertRejects(async () => (await space.open({ kubernetes: { kubeconfig } })).find(app("web")), DeniedError);
    const master = space.kubeconfig({ user: { ...user, "as-groups": ["a", "system:masters"] } });
    assertEquals(await (await space.open({ kubernetes: { kubeconfig: master } })).find(app("web")), undefined);
  });

  it("names a refused impersonation or a wrong path as the cause, with no retry", async () => {
    await using space = await newSpace();
    const { token } = await space.user(), server = `${space.cluster.endpoints[0]}/wrong`;
    const mistakes = [
      [{ user: { token, as: "bob" } }, DeniedError, "refused the impersonation"],
      [{ user: { token }, cluster: { server } }, InvalidError, "correct the server setting"],
      [{ cluster: { server } }, InvalidError, "has a path"],
    ] as const;
    for (const [changes, type, message] of mistakes) {
      const store = await space.open({ kubernetes: { kubeconfig: space.kubeconfig(changes) } });
      await assertRejects(() => store.find(app("web")), type, message);
      await assertRejects(() => store.save(app("web"), {}), type, message);
      assertEquals(store.counters.retries, 0);
    }
  });

  it("trusts the cluster's authority in a context with no user", async () => {
    await using space = await newSpace();
    const config = JSON.parse(Deno.readTextFileSync(space.cluster.kubeconfig));
    delete config.contexts[0].context.user;
    const store = await space.open({ kubernetes: { kubeconfig: space.file(JSON.stringify(config)) } });
    await assertRejects(() => store.find(app("web")), DeniedError, "system:anonymous");
  });

  it("runs a plugin beside the kubeconfig, and drops its certificate when that has expired", async () => {
    await using space = await newSpace();
    const { cert: clientCertificateData, key: clientKeyData } = space.cluster.certificates;
    const status = { clientCertificateData, clientKeyData, expirationTimestamp: new Date().toISOString() };
    const output = space.file(JSON.stringify({ status }));
    const ask = whoAmI(space, space.kubeconfig({ user: { exec: printing(space, output) } }));
    assertEquals((await ask()).username, "admin");
    Deno.writeTextFileSync(output, JSON.stringify({ status: { token: (await space.user()).token } }));
    await waitFor("the new identity", async () => (await ask()).username.startsWith("system:serviceaccount:"));
  });
}
