import { Buffer } from "node:buffer";
import { type ChildProcess, spawn } from "node:child_process";
import process from "node:process";
import { isatty } from "node:tty";
import { parse } from "yaml";
import { onAbort } from "../../../../ordering/abort.ts";
import { quote } from "../../../../ordering/quote.ts";
import { DeniedError } from "../../../errors.ts";
import { fieldsOf, listOf, textOf } from "./file.ts";

const DEFAULT_API_VERSION = "client.authentication.k8s.io/v1beta1";
const MAX_OUTPUT_BYTES = 1024 * 1024;
/** How long a plugin that is told to stop gets to restore the terminal, before it is killed. */
const STOP_GRACE_MS = 500;
/** How long a killed plugin is waited for. This process may lack the right to kill it. */
const KILL_GRACE_MS = 2000;

/** A user's `exec` section. */
export interface ExecConfig {
  readonly command: string;
  readonly args?: unknown;
  readonly env?: unknown;
  readonly apiVersion?: string;
  readonly installHint?: string;
  readonly provideClusterInfo?: boolean;
  readonly interactiveMode?: string;
}

/** What a plugin has issued: a token, a certificate with its key, or both. */
export interface ExecCredential {
  readonly token?: string;
  readonly cert?: string;
  readonly key?: string;
  /** In milliseconds since 1970. */
  readonly expires: number;
}

/** Whether a plugin is given the terminal's input. Throws `DeniedError` if it needs that and there is no terminal. */
export function isInteractive({ command, interactiveMode }: ExecConfig): boolean {
  const mode = interactiveMode || "IfAvailable";
  if (!["Never", "IfAvailable", "Always"].includes(mode)) {
    throw failure(command, `has the unknown interactiveMode ${quote(mode)}`);
  }
  if (mode === "Always" && !isatty(0)) throw failure(command, "needs a terminal, and standard input is not one");
  return mode !== "Never" && isatty(0);
}

/**
 * Runs an exec plugin by client-go's protocol. What it writes to standard error is shown, since that is where it asks
 * for a login. Its standard output holds credentials, and is in no error.
 *
 * @param cluster What the plugin is told about the cluster, if it has asked.
 * @param signal Stops the plugin. The promise settles once it has exited, or has outlasted being killed.
 */
export async function runPlugin(config: ExecConfig, cluster: object, signal: AbortSignal): Promise<ExecCredential> {
  const { command, apiVersion = DEFAULT_API_VERSION, installHint } = config;
  const interactive = isInteractive(config);
  const env = { ...process.env };
  for (const { name, value } of listOf(config.env).map(fieldsOf)) env[String(name)] = textOf(value) ?? "";
  const spec = { interactive, cluster: config.provideClusterInfo ? cluster : undefined };
  env.KUBERNETES_EXEC_INFO = JSON.stringify({ kind: "ExecCredential", apiVersion, spec });

  // Through a pipe, a browser that the plugin leaves behind cannot hold this process's own standard error open.
  const child = spawn(command, listOf(config.args).map((arg) => textOf(arg) ?? ""), {
    env,
    stdio: [interactive ? "inherit" : "ignore", "pipe", isatty(2) ? "inherit" : "pipe"],
  });
  child.stderr?.on("data", (chunk) => process.stderr.write(chunk));
  try {
    return parseCredential(config, await outputOf(child, command, signal));
  } catch (error) {
    if ((error as { code?: string }).code !== "ENOENT") throw error;
    throw failure(command, `was not found (ENOENT)${installHint ? `: ${quote(installHint)}` : ""}`);
  }
}

/** The standard output of a process that succeeds. */
async function outputOf(child: ChildProcess, command: string, signal: AbortSignal): Promise<string> {
  const chunks: Buffer[] = [];
  let bytes = 0;
  let timer: ReturnType<typeof setTimeout> | undefined;
  let giveUp: () => void;
  const closed = new Promise((done) => child.once("close", done));
  const exited = new Promise((done, fail) => {
    child.on("error", fail).once("exit", (code, by) => done(code ?? by));
    giveUp = () => {
      child.unref();
      fail(failure(command, "could not be stopped"));
    };
  });
  const stop = () => {
    if (timer || child.exitCode !== null || child.signalCode !== null) return;
    child.kill();
    timer = setTimeout(() => {
      kill(child);
      timer = setTimeout(giveUp, KILL_GRACE_MS);
    }, STOP_GRACE_MS);
  };
  const stopListening = onAbort(signal, stop);
  child.stdout?.on("data", (chunk) => {
    bytes += chunk.length;
    if (bytes > MAX_OUTPUT_BYTES) stop();
    else chunks.push(chunk);
  });
  try {
    const status = await exited;
    clearTimeout(timer);
    // A process that the plugin started may keep the pipes open for good.
    if (!signal.aborted) await Promise.race([closed, new Promise((done) => timer = setTimeout(done, STOP_GRACE_MS))]);
    if (status !== 0) throw failure(command, `failed with the status ${status}`);
    return Buffer.concat(chunks).toString();
  } finally {
    stopListening();
    clearTimeout(timer);
    child.stdout?.destroy();
    child.stderr?.destroy();
  }
}

/** Kills by pid, because Deno's `ChildProcess.kill` sends a child only one signal. */
function kill({ pid }: ChildProcess): void {
  try {
    process.kill(pid!, "SIGKILL");
  } catch { /* It has just exited, or may not be killed. */ }
}

function parseCredential({ command, apiVersion }: ExecConfig, output: string): ExecCredential {
  let reply: Record<string, unknown>, status: Record<string, unknown>;
  try {
    reply = fieldsOf(parse(output, { logLevel: "error" }));
    status = fieldsOf(reply.status);
  } catch {
    throw failure(command, "did not print an ExecCredential");
  }
  if (apiVersion && reply.apiVersion && reply.apiVersion !== apiVersion) {
    throw failure(command, `did not answer in the version ${quote(apiVersion)}`);
  }
  const [token, cert, key] = [status.token, status.clientCertificateData, status.clientKeyData].map(textOf);
  if (!cert !== !key || !(token || cert)) throw failure(command, "gave neither a token nor a certificate with its key");
  const expires = status.expirationTimestamp ? Date.parse(String(status.expirationTimestamp)) : Infinity;
  if (Number.isNaN(expires)) throw failure(command, "gave an expirationTimestamp that is not a time");
  return { token, cert, key, expires };
}

function failure(command: string, what: string): DeniedError {
  return new DeniedError(`The kubeconfig's exec plugin ${quote(command)} ${what}`);
}
