import { assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { refusedSetups, trustedSetups } from "../support/certificates.ts";
import { startConnectProxy, startFront } from "../support/fronts.ts";
import { ETCD_CLIENTS, KUBERNETES_CLIENTS } from "./consumer/tls_clients.mjs";
import { type Installation, succeed } from "./support.ts";

const ETCD = Object.keys(ETCD_CLIENTS);
const CLIENTS_BY_NODE = [[20, ETCD], [22, [...ETCD, ...Object.keys(KUBERNETES_CLIENTS)]]] as const;

/** Checks on Node what tests/transport/tls_paths_test.ts checks on Deno. */
export function describeTls({ on }: Installation) {
  /** Shows a client every setup, as its server's certificate and, with `isProxied`, as its proxy's too. */
  async function checkTrust(major: number, client: string, isProxied = false) {
    const trusted = trustedSetups();
    await using stack = new AsyncDisposableStack();
    const servers = [];
    for (const [name, setup] of Object.entries({ ...trusted, ...refusedSetups() })) {
      const front = stack.use(await startFront(setup));
      const proxy = isProxied ? stack.use(await startConnectProxy(front.address, setup)) : undefined;
      const proxyUrl = proxy && `https://localhost:${proxy.port}`;
      const target = { address: `localhost:${front.port}`, ca: setup.ca, proxy: proxyUrl };
      servers.push({ name, target, received: proxy?.asked ?? front.requests });
    }
    const targets = JSON.stringify(servers.map(({ target }) => target));
    const failures = await succeed(["node", "tls_calls.mjs", client, targets], on(major));
    const reached = servers.filter(({ received }) => received.length > 0).map(({ name }) => name);
    assertEquals(reached, Object.keys(trusted), failures);
  }

  async function checkIpv6(major: number, client: string) {
    const [setup] = Object.values(trustedSetups());
    await using front = await startFront(setup, { host: "::1" });
    const targets = JSON.stringify([{ address: front.address, ca: setup.ca }]);
    const failures = await succeed(["node", "tls_calls.mjs", client, targets], on(major));
    assertEquals(front.requests[0], { authority: front.address, serverName: undefined }, failures);
  }

  describe("over TLS", () => {
    for (const [major, clients] of CLIENTS_BY_NODE) {
      for (const client of clients) {
        it(`trusts what Go does, with ${client} on Node ${major}`, () => checkTrust(major, client));
        it(`reaches an IPv6 address, with ${client} on Node ${major}`, () => checkIpv6(major, client));
      }
    }
    it("trusts the same of an https proxy", () => checkTrust(22, "a Kubernetes store", true));
  });
}
