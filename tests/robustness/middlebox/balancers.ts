// Real nginx and HAProxy, set to send a request again whenever they can.
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { BALANCERS_REMEDY, findHaproxy, findNginx } from "../../../src/testing/servers/binaries.ts";
import type { Certificates } from "../../../src/testing/servers/certificates.ts";
import { dial, freeEndpoint } from "../../../src/testing/servers/ports.ts";
import { Sandbox } from "../../../src/testing/servers/sandbox.ts";

/** Shorter than the clients' attempts, so that the balancer is the first to try again. */
const REPLY_TIMEOUT = "400ms";

export interface RealBalancer extends AsyncDisposable {
  readonly endpoint: string;
  /** How many writes it has sent more than once. On etcd, reads in a transaction count too. */
  retries(): number;
}

/** With `tls` the servers are API servers, and without it etcd members. */
export interface BalancerOptions {
  servers: readonly string[];
  tls?: Certificates;
}

interface Site extends BalancerOptions {
  endpoint: string;
  directory: string;
  /** It gets a line for each request, which says whether that was sent again. */
  log: string;
}

export function startRealBalancer(name: "nginx" | "haproxy", options: BalancerOptions): Promise<RealBalancer> {
  const binary = name === "nginx" ? findNginx() : findHaproxy();
  if (!binary) throw new Error(BALANCERS_REMEDY);
  return Sandbox.start(async (sandbox) => {
    const { directory } = sandbox;
    const site = { ...options, directory, endpoint: await freeEndpoint("127.0.0.1"), log: join(directory, "retries") };
    const configuration = join(directory, "configuration");
    writeFileSync(site.log, "");
    writeFileSync(configuration, name === "nginx" ? nginxConfiguration(site) : haproxyConfiguration(site));
    // HAProxy logs to no file of its own.
    const server = name === "nginx"
      ? sandbox.spawn(binary, ["-p", directory, "-c", configuration])
      : sandbox.spawn("/bin/sh", ["-c", 'exec "$0" -db -f "$1" >>"$2"', binary, configuration, site.log]);
    await server.ready(async () => {
      const socket = dial(site.endpoint);
      await once(socket, "connect").finally(() => socket.destroy());
      return true;
    });
    return {
      endpoint: site.endpoint,
      retries: () =>
        readFileSync(site.log, "utf8").match(/^(?!GET|.*\/(Range|Watch)\b).* retries=(?!0)/gm)?.length ?? 0,
      [Symbol.asyncDispose]: () => sandbox.close(),
    };
  });
}

function nginxConfiguration({ endpoint, directory, log, servers, tls }: Site): string {
  const retries = "error timeout invalid_header http_500 http_502 http_503 http_504 http_429 non_idempotent";
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"];
  const kubernetes = `
    listen ${endpoint} ssl http2;
    ssl_certificate ${tls?.certPath};
    ssl_certificate_key ${tls?.keyPath};
    proxy_http_version 1.1;
    proxy_set_header Connection "";
    proxy_buffering off;
    proxy_next_upstream ${retries};
    if ($arg_watch) { rewrite ^ /watch$uri; }
    location /watch/ { rewrite ^/watch(.*) $1 break; proxy_pass https://servers; }
    location / { proxy_pass https://servers; proxy_read_timeout ${REPLY_TIMEOUT}; }`;
  const etcd = `
    listen ${endpoint} http2;
    grpc_next_upstream ${retries};
    location /etcdserverpb.Watch/ { grpc_pass grpc://servers; }
    location / { grpc_pass grpc://servers; grpc_read_timeout ${REPLY_TIMEOUT}; }`;
  return `
daemon off;
master_process off;
pid ${directory}/pid;
events {}
http {
  ${temporary.map((kind) => `${kind}_temp_path ${directory}/${kind};`).join("\n")}
  map $upstream_addr $retries { ~, 1; default 0; }
  log_format retries "$request_method $uri retries=$retries";
  access_log ${log} retries;
  upstream servers {
    ${servers.map((server) => `server ${server} max_fails=0;`).join("\n")}
    keepalive 64;
  }
  server {${tls ? kubernetes : etcd}
  }
}
`;
}

function haproxyConfiguration({ endpoint, directory, servers, tls }: Site): string {
  const pem = join(directory, "certificate.pem");
  if (tls) writeFileSync(pem, tls.cert + tls.key, { mode: 0o600 });
  const protocol = tls ? `ssl ca-file ${tls.caPath} alpn h2` : "proto h2";
  const lines = servers.map((server, index) => `server server-${index} ${server} ${protocol}`).join("\n  ");
  return `
global
  maxconn 500
  nbthread 1
  log stdout format raw local0
defaults
  mode http
  timeout connect 1s
  timeout client 60s
  timeout server 60s
  retries 3
  retry-on all-retryable-errors
  option redispatch 1
frontend clients
  bind ${endpoint} ${tls ? `ssl crt ${pem} alpn http/1.1` : "proto h2"}
  log global
  log-format "%HM %HPO retries=%rc"
  use_backend watches if { path_end /Watch } || { urlp(watch) -m found }
  default_backend calls
backend watches
  ${lines}
backend calls
  option http-buffer-request
  timeout server ${REPLY_TIMEOUT}
  ${lines}
`;
}
