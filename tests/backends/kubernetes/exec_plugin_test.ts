import { assert, assertEquals, assertRejects, assertStringIncludes, assertThrows } from "@std/assert";
import { afterEach, beforeEach, describe, it } from "@std/testing/bdd";
import { join } from "node:path";
import process from "node:process";
import { DeniedError } from "../../../mod.ts";
import { Credentials } from "../../../src/backends/kubernetes/kubeconfig/credentials.ts";
import { KubernetesBackend } from "../../../src/backends/kubernetes/mod.ts";

const V1 = "client.authentication.k8s.io/v1";
const TOKEN = `echo '{"apiVersion":"${V1}","kind":"ExecCredential","status":{"token":"s3cret"}}'`;

describe("an exec plugin", () => {
  let directory: string;
  beforeEach(() => void (directory = Deno.makeTempDirSync()));
  afterEach(() => Deno.removeSync(directory, { recursive: true }));
  const read = (file: string) => Deno.readTextFileSync(join(directory, file));

  /** Writes a kubeconfig whose plugin is a shell script that runs in its directory. No test gets as far as its server. */
  function write(script: string, exec = {}, cluster = {}) {
    Deno.writeTextFileSync(join(directory, "login"), `#!/bin/sh\ncd "${directory}"\n${script}\n`, { mode: 0o700 });
    const path = join(directory, "config");
    const config = {
      "current-context": "a",
      clusters: [{ name: "a", cluster: { server: "https://127.0.0.1:1", ...cluster } }],
      users: [{ name: "a", user: { exec: { apiVersion: V1, command: "./login", interactiveMode: "Never", ...exec } } }],
      contexts: [{ name: "a", context: { cluster: "a", user: "a" } }],
    };
    Deno.writeTextFileSync(path, JSON.stringify(config));
    return path;
  }

  const clientOf = (kubeconfig: string) => new KubernetesBackend({ namespace: "a", kubeconfig }).client;

  /** Runs a program that makes one call and closes its store when that ends or the plugin has written `pid`. */
  async function runProgram(kubeconfig: string, preamble = "") {
    const script = `${preamble}
      const [kubeconfig, pidFile] = Deno.args;
      const store = await (await import("@ratchet/store")).openStore("kubernetes://a", { kubernetes: { kubeconfig } });
      const call = store.find("/planes/radius/local").catch((error) => console.log(error.message));
      let isOver = false;
      call.then(() => isOver = true);
      while (!isOver && !await Deno.readTextFile(pidFile).catch(() => "")) await new Promise((go) => setTimeout(go, 20));
      await store.close();
      await call;`;
    const { code, stdout, stderr } = await new Deno.Command(Deno.execPath(), {
      args: ["eval", script, kubeconfig, join(directory, "pid")],
      cwd: new URL("../../..", import.meta.url),
      stdin: "null",
      signal: AbortSignal.timeout(40_000),
    }).output();
    return { code, stdout: new TextDecoder().decode(stdout), stderr: new TextDecoder().decode(stderr) };
  }

  it("gets its arguments, its environment and the cluster's details", async () => {
    const exec = { args: ["a b", 7], env: [{ name: "TEAM", value: "shop" }], provideClusterInfo: true };
    const cluster = {
      "certificate-authority-data": btoa("ca"),
      "tls-server-name": "api",
      extensions: [{ name: "client.authentication.k8s.io/exec", extension: { audience: 1 } }],
    };
    const script = `echo "$1|$2|$TEAM" > args; printf %s "$KUBERNETES_EXEC_INFO" > info; ${TOKEN}`;
    assertEquals(
      (await new Credentials(clientOf(write(script, exec, cluster))).current()).headers.authorization,
      "Bearer s3cret",
    );
    assertEquals(read("args"), "a b|7|shop\n");
    const { extensions: _, ...told } = { ...cluster, server: "https://127.0.0.1:1", config: { audience: 1 } };
    assertEquals(JSON.parse(read("info")), {
      kind: "ExecCredential",
      apiVersion: V1,
      spec: { interactive: false, cluster: told },
    });

    await new Credentials(clientOf(write(script, {}, cluster))).current();
    assertEquals(JSON.parse(read("info")).spec, { interactive: false });
  });

  it("runs once for many calls, and again after a refusal", async () => {
    const credentials = new Credentials(clientOf(write(`printf x >> runs; ${TOKEN}`)));
    const [identity] = await Promise.all([credentials.current(), credentials.current()]);
    assertEquals(read("runs"), "x");
    credentials.discard(identity);
    await credentials.current();
    assertEquals(read("runs"), "xx");
  });

  it("that fails is reported with the cause, and without its output", async () => {
    const failures = [
      ["", { command: "./absent", installHint: "Run setup first" }, "Run setup first"],
      ["echo s3cret; exit 3", {}, "status 3"],
      ["echo s3cret", {}, "did not print an ExecCredential"],
      [`echo '{"status":{}}'`, {}, "neither a token nor a certificate"],
      [`echo '{"status":{"token":"s3cret","clientKeyData":"s3cret"}}'`, {}, "neither a token nor a certificate"],
      [TOKEN, { apiVersion: `${V1}beta1` }, "version"],
      [TOKEN, { interactiveMode: "Sometimes" }, "interactiveMode"],
      ["exec yes s3cret", {}, "failed"],
    ] as const;
    for (const [script, exec, cause] of failures) {
      const error = await assertRejects(
        () => new Credentials(clientOf(write(script, exec))).current(),
        DeniedError,
        cause,
      );
      assert(!Deno.inspect(error).includes("s3cret"));
    }
  });

  it("is not run against the client's policy", async () => {
    const client = clientOf(write(`touch ran; ${TOKEN}`));
    client.setExecCredentialPluginPolicy({ credentialPluginPolicy: "DenyAll" });
    await assertRejects(() => new Credentials(client).current(), DeniedError, "policy");
    assertThrows(() => read("ran"), Deno.errors.NotFound);
  });

  it("that needs a terminal says so when there is none", async () => {
    const kubeconfig = write(TOKEN, { interactiveMode: "Always" });
    assertStringIncludes((await runProgram(kubeconfig)).stdout, "needs a terminal");
  });

  it("shows its prompt, and is stopped by close even if it ignores SIGTERM", async () => {
    const { code, stderr } = await runProgram(
      write(`trap "" TERM; echo "Log in first" >&2; echo $$ > pid; exec sleep 60`),
    );
    assertEquals(code, 0);
    assertStringIncludes(stderr, "Log in first");
    assertThrows(() => process.kill(Number(read("pid")), 0), Error, "ESRCH");
  });

  it("does not hold up close, or the process, if it ignores SIGTERM and may not be killed", async () => {
    const forbidKilling = `process.kill = () => { throw new Error("EPERM"); };`;
    const { code } = await runProgram(write(`trap "" TERM; echo $$ > pid; exec sleep 60`), forbidKilling);
    process.kill(Number(read("pid")), "SIGKILL");
    assertEquals(code, 0);
  });

  it("is done when it exits, although a process that it started keeps its output open", async () => {
    const credentials = new Credentials(clientOf(write(`sleep 60 & echo $! > pid; ${TOKEN}`)), 30_000);
    try {
      assertEquals((await credentials.current()).headers.authorization, "Bearer s3cret");
    } finally {
      process.kill(Number(read("pid")));
    }
  });
});
