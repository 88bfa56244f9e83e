import { assertEquals, assertRejects, assertStringIncludes, assertThrows } from "@std/assert";
import { afterEach, beforeEach, describe, it } from "@std/testing/bdd";
import { delimiter, join } from "node:path";
import { fileURLToPath } from "node:url";
import { DeniedError, InvalidError } from "../../../mod.ts";
import { Credentials } from "../../../src/backends/kubernetes/kubeconfig/credentials.ts";
import { proxyFor } from "../../../src/backends/kubernetes/kubeconfig/proxy.ts";
import { KubernetesBackend } from "../../../src/backends/kubernetes/mod.ts";
import { withEnv } from "./support.ts";

describe("a kubeconfig", () => {
  let directory: string;
  beforeEach(() => void (directory = Deno.makeTempDirSync()));
  afterEach(() => Deno.removeSync(directory, { recursive: true }));

  /** Writes a file whose cluster is at a port of loopback that no test here connects to. */
  function write(file: string, { name = file, port = 1, isCurrent = true, user = {} } = {}) {
    const path = join(directory, file);
    const config = {
      "current-context": isCurrent ? name : undefined,
      clusters: [{ name, cluster: { server: `https://127.0.0.1:${port}` } }],
      users: [{ name, user }],
      contexts: [{ name, context: { cluster: name, user: name } }],
    };
    Deno.writeTextFileSync(path, JSON.stringify(config));
    return path;
  }

  it("in several files names the cluster that kubectl would use", () => {
    const serverOf = (...paths: string[]) =>
      withEnv({ KUBECONFIG: paths.join(delimiter) }, () => new KubernetesBackend({ namespace: "a" }).endpoints[0].name);
    const staging = write("staging"), production = write("production", { port: 2 });
    const missing = join(directory, "missing");
    assertEquals(serverOf(staging, production), "https://127.0.0.1:1");
    assertEquals(
      serverOf(missing, write("idle", { port: 3, isCurrent: false }), production, staging),
      "https://127.0.0.1:2",
    );
    assertEquals(serverOf(staging, write("again", { name: "staging", port: 4 })), "https://127.0.0.1:1");
    assertThrows(() => serverOf(missing, missing), InvalidError, "ENOENT");
  });

  it("may have flaws in entries that are not in use, and any YAML that kubectl reads", () => {
    const kubeconfig = join(directory, "config");
    Deno.writeTextFileSync(
      kubeconfig,
      `current-context: 7
preferences: {}
preferences: {}
clusters:
- name: empty
- {name: serverless, cluster: {proxy-url: nonsense}}
- {name: base, cluster: &base {server: "127.0.0.1:1"}}
- {name: used, cluster: {<<: *base, insecure-skip-tls-verify: yes, extensions: null}}
users:
- {name: nobody, user: null}
- {name: broken, user: {token-file: /missing, as-groups: [a], exec: {}}}
contexts:
- {name: unused, context: {user: broken}}
- {name: hollow}
- {name: 7, context: {cluster: used, user: nobody}}
- {name: plain, context: {cluster: base}}
---
`,
    );
    const serverOf = (context?: string) =>
      new KubernetesBackend({ namespace: "a", kubeconfig, context }).endpoints[0].name;
    assertEquals([serverOf(), serverOf("plain")], ["https://127.0.0.1:1", "http://127.0.0.1:1"]);
    assertThrows(() => serverOf("unused"), InvalidError, "names a cluster");

    const empty = join(directory, "empty");
    Deno.writeTextFileSync(empty, "");
    assertEquals(
      withEnv({ KUBECONFIG: empty + delimiter + kubeconfig }, () => new KubernetesBackend({ namespace: "a" })).name,
      "kubernetes",
    );
  });

  it("is read from the home directory by the same rules", () => {
    Deno.mkdirSync(join(directory, ".kube"));
    const open = () => withEnv({ HOME: directory, KUBECONFIG: "" }, () => new KubernetesBackend({ namespace: "a" }));
    write(".kube/config", { user: { exec: { command: "./login" } } });
    assertEquals(open().client.getCurrentUser()?.exec.command, join(directory, ".kube", "login"));
  });

  it("is refused if it leaves unclear who the caller is", async () => {
    const flaws = [
      [{ "as-groups": ["admins"] }, "no as"],
      [{ "as-uid": "7" }, "no as"],
      [{ as: "jo", "as-groups": "admins" }, "not well formed"],
      [{ as: "jo", "as-user-extra": { scopes: "view" } }, "not well formed"],
      [{ as: "jo\nImpersonate-Group: admins" }, "not well formed"],
      [{ token: "a", username: "b" }, "both"],
      [{ exec: { command: "a" }, "auth-provider": { name: "oidc" } }, "both"],
      [{ exec: {} }, "no command"],
      [{ "client-certificate": "a" }, "no key"],
    ] as const;
    for (const [user, message] of flaws) {
      assertThrows(
        () => new KubernetesBackend({ namespace: "a", kubeconfig: write("a", { user }) }),
        InvalidError,
        message,
      );
    }
    const kubeconfig = write("a");
    Deno.writeTextFileSync(kubeconfig, Deno.readTextFileSync(kubeconfig).replace('"user":"a"', '"user":"typo"'));
    assertThrows(() => new KubernetesBackend({ namespace: "a", kubeconfig }), InvalidError, "no such user");
    for (const name of ["unheard-of", "oidc"]) {
      const { client } = new KubernetesBackend({
        namespace: "a",
        kubeconfig: write("a", { user: { "auth-provider": { name } } }),
      });
      await assertRejects(() => new Credentials(client).current(), DeniedError, name);
    }
  });

  it("with no current context says how to choose one", () => {
    const kubeconfig = write("idle", { isCurrent: false });
    assertThrows(() => new KubernetesBackend({ namespace: "a", kubeconfig }), InvalidError, "no current-context");
  });

  it("with broken YAML gives the file and the line's number, but not its text", () => {
    const kubeconfig = join(directory, "broken");
    Deno.writeTextFileSync(kubeconfig, "users:\n- user:\n    token: secret: more\n");
    for (const options of [{ kubeconfig }, {}]) {
      const open = () =>
        withEnv({ KUBECONFIG: kubeconfig }, () => new KubernetesBackend({ namespace: "a", ...options }));
      assertEquals(
        assertThrows(open, InvalidError).message,
        `The kubeconfig "${kubeconfig}" cannot be read: it is not well formed at line 3`,
      );
    }
  });

  it("names a file that is missing and its setting, unless the path may be a credential", async () => {
    const missing = `"${join(directory, "missing")}"`;
    const cases = [
      [{ tokenFile: "missing" }, `tokenFile ${missing}`],
      [{ "client-certificate": "a", "client-key": "missing" }, `client-key ${missing}`],
      [{ tokenFile: "abcdef.0123456789abcdef" }, "tokenFile"],
    ] as const;
    for (const [user, subject] of cases) {
      const { client } = new KubernetesBackend({ namespace: "a", kubeconfig: write("a", { user }) });
      await assertRejects(() => new Credentials(client).current(), DeniedError, `${subject} cannot be read: ENOENT`);
    }
  });

  it("gives the credential that kubectl would pick", async () => {
    Deno.writeTextFileSync(join(directory, "token"), "from-file\n");
    const exec = { command: "./missing" };
    const choices = [
      [{ token: "inline", tokenFile: "token" }, "Bearer from-file"],
      [{ token: "inline", tokenFile: "missing" }, "Bearer inline"],
      [{ token: "inline", exec }, "Bearer inline"],
      [{ tokenFile: "token", exec }, "Bearer from-file"],
      [{ username: "jo", exec }, `Basic ${btoa("jo:")}`],
      [{ "client-certificate": "token", "client-key": "token", exec }, undefined],
    ] as const;
    for (const [user, expected] of choices) {
      const { client } = new KubernetesBackend({ namespace: "a", kubeconfig: write("a", { user }) });
      assertEquals((await new Credentials(client).current()).headers.authorization, expected);
    }
  });

  it("without a proxy-url follows Go's rules for the proxy variables", () => {
    const isProxied = (server: string, NO_PROXY: string) =>
      withEnv(
        { HTTPS_PROXY: "127.0.0.1:1", NO_PROXY },
        () => proxyFor(new URL(`https://${server}`), undefined)?.href,
      ) ===
        "http://127.0.0.1:1/";
    const exempt = [
      ["localhost", "x"],
      ["127.0.0.2", "x"],
      ["[::1]", "x"],
      ["a.invalid", "*"],
      ["a.invalid", "b.invalid, A.invalid"],
      ["b.a.invalid", "a.invalid"],
      ["b.a.invalid", "*.a.invalid"],
      ["a.invalid", "a.invalid:443"],
      ["192.0.2.7", "192.0.2.0/24"],
      ["[2001:db8::1]:8443", "[2001:db8:0::1]:8443"],
      ["[2001:db8::1]", "2001:db8::1"],
    ];
    const proxied = [["ba.invalid", "a.invalid"], ["a.invalid", ".a.invalid"], ["a.invalid", "a.invalid:8443"], [
      "192.0.2.7",
      "2.7,",
    ]];
    assertEquals(exempt.filter(([server, list]) => isProxied(server, list)), []);
    assertEquals(proxied.filter(([server, list]) => !isProxied(server, list)), []);
    const error = assertThrows(
      () => proxyFor(new URL("https://a.invalid"), "ftp://jo:secret@127.0.0.1:1"),
      InvalidError,
    );
    assertEquals(error.message.includes("secret"), false);
  });

  it("that Deno may not read, or whose plugin it may not run, names the flag", async () => {
    const script = join(directory, "main.ts");
    Deno.writeTextFileSync(
      script,
      `import { installCrd } from "${import.meta.resolve("../../../src/backends/kubernetes/mod.ts")}";
      for (const kubeconfig of Deno.args) await installCrd({ kubeconfig }).catch((error) => console.log(error.message));`,
    );
    const hidden = write("hidden"), plugin = write("plugin", { user: { exec: { command: Deno.execPath() } } });
    const config = fileURLToPath(new URL("../../../deno.json", import.meta.url));
    const { stdout } = await new Deno.Command(Deno.execPath(), {
      args: ["run", "--config", config, "--no-prompt", "--allow-env", `--allow-read=${plugin}`, script, hidden, plugin],
      stderr: "inherit",
    }).output();
    const [unread, unrun] = new TextDecoder().decode(stdout).split("\n");
    assertStringIncludes(unread, "Deno needs --allow-read");
    assertStringIncludes(unrun, "Deno needs --allow-run");
  });

  it("whose credentials never come is asked again", async () => {
    const kubeconfig = write("stuck", { user: { token: "fresh" } });
    const { client } = new KubernetesBackend({ namespace: "a", kubeconfig });
    const credentials = new Credentials(client, 50);
    const apply = client.applyToHTTPSOptions;
    client.applyToHTTPSOptions = () => new Promise(() => {});
    await assertRejects(() => credentials.current(), DeniedError, "ETIMEDOUT");
    client.applyToHTTPSOptions = apply;
    assertEquals((await credentials.current()).headers.authorization, "Bearer fresh");
  });
});
