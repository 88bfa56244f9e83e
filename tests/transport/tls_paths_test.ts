import { assert, assertEquals, assertMatch } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { workspace } from "../cli/support.ts";
import { ETCD_CLIENTS, failureOf, KUBERNETES_CLIENTS } from "../package/consumer/tls_clients.mjs";
import { authority, leaf, refusedSetups, type Setup, setup, trustedSetups } from "../support/certificates.ts";
import { startConnectProxy, startFront } from "../support/fronts.ts";

type Client = (target: { address: string; ca: string; proxy?: string }) => Promise<void>;

const command: Client = async ({ address, ca }) => {
  using files = workspace();
  Deno.writeTextFileSync(files.path("ca.pem"), ca);
  const url = `etcds://${address}?ca=${files.path("ca.pem")}`;
  const { stderr } = await files.ratchet(["get", "/planes/radius/local", "--store", url]);
  throw new Error(stderr);
};

const CLIENTS: Record<string, Client> = { ...ETCD_CLIENTS, ...KUBERNETES_CLIENTS, "the command": command };
const KUBERNETES: Client = KUBERNETES_CLIENTS["a Kubernetes store"];
const root = authority();
const GOOD = setup(root, leaf(root));
const VERSION_1 = setup(root, leaf(root, { extensions: [] }));

/** Tries the setups at once, since each refusal takes a second of retries. Gives the names of those that got a request. */
async function reachedAmong(setups: Record<string, Setup>, reaches: (setup: Setup) => Promise<boolean>) {
  const outcomes = await Promise.all(Object.values(setups).map(reaches));
  return Object.keys(setups).filter((_, index) => outcomes[index]);
}

function itVerifies(visit: (setup: Setup) => Promise<{ isReached: boolean; failure: string }>) {
  it("trusts the servers that kubectl and etcdctl trust, and sends nothing to any other", async () => {
    const trusted = trustedSetups();
    const reaches = async (shown: Setup) => (await visit(shown)).isReached;
    assertEquals(await reachedAmong({ ...trusted, ...refusedSetups() }, reaches), Object.keys(trusted));
  });

  it("says why it refuses version 1, and how to issue version 3", async () => {
    const { isReached, failure } = await visit(VERSION_1);
    assertMatch(failure, /version 1, which Deno cannot verify.*subjectAltName/);
    assert(!isReached);
  });
}

for (const [name, client] of Object.entries(CLIENTS)) {
  describe(name, () => {
    itVerifies(async (shown) => {
      await using front = await startFront(shown);
      // A version 1 certificate can name only a host.
      const failure = await failureOf(client({ address: `localhost:${front.port}`, ca: shown.ca }));
      return { isReached: front.requests.length > 0, failure };
    });

    it("puts an IPv6 address in brackets, and offers no address as the server's name", async () => {
      await using front = await startFront(GOOD, { host: "::1" });
      const failure = await failureOf(client({ address: front.address, ca: GOOD.ca }));
      assertEquals(front.requests[0], { authority: `[::1]:${front.port}`, serverName: undefined }, failure);
    });
  });
}

describe("a Kubernetes store behind an https proxy", () => {
  describe("as to the proxy,", () =>
    itVerifies(async (shown) => {
      await using front = await startFront(shown);
      await using proxy = await startConnectProxy(front.address, shown);
      const target = { address: front.address, ca: shown.ca, proxy: `https://app:secret@localhost:${proxy.port}` };
      const failure = await failureOf(KUBERNETES(target));
      assert(!failure.includes("secret"), failure);
      return { isReached: proxy.asked.length > 0, failure };
    }));

  describe("as to the server,", () =>
    itVerifies(async (shown) => {
      const proxyCa = authority("proxy");
      await using front = await startFront(shown);
      await using proxy = await startConnectProxy(front.address, leaf(proxyCa));
      const target = { address: `localhost:${front.port}`, ca: shown.ca + proxyCa.cert, proxy: proxy.url };
      const failure = await failureOf(KUBERNETES(target));
      assert(proxy.asked.length > 0, failure);
      return { isReached: front.requests.length > 0, failure };
    }));

  for (const isHttp1 of [false, true]) {
    it(`puts IPv6 addresses in brackets, in CONNECT and in HTTP/${isHttp1 ? "1.1" : "2"}`, async () => {
      await using front = await startFront(GOOD, { host: "::1", isHttp1 });
      await using proxy = await startConnectProxy(front.address, GOOD, "::1");
      const failure = await failureOf(KUBERNETES({ address: front.address, ca: GOOD.ca, proxy: proxy.url }));
      const address = `[::1]:${front.port}`;
      assertEquals(proxy.asked[0], { target: address, host: address }, failure);
      assertEquals(front.requests[0], { authority: address, serverName: undefined }, failure);
    });
  }
});
