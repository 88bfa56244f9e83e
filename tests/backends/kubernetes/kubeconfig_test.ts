import { assertEquals, assertRejects, assertStringIncludes, assertThrows } from "@std/assert";
import { afterEach, beforeEach, describe, it } from "@std/testing/bdd";
import { delimiter, join } from "node:path";
import { fileURLToPath } from "node:url";
import { DeniedError, InvalidError } from "../../../mod.ts";
import { Credentials } from "../../../src/backends/kubernetes/connection/credentials.ts";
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
