import { assert, assertEquals, assertMatch, assertNotEquals, assertRejects } from "@std/assert";
import { afterAll, beforeAll, describe, it } from "@std/testing/bdd";
import { Buffer } from "node:buffer";
import { type EtcdCluster, startEtcd } from "../../../src/testing/servers/mod.ts";
import { dial } from "../../../src/testing/servers/ports.ts";
import { FrameSplitter, PREFACE } from "../../../src/testing/servers/proxy/http2_frames.ts";
import { request } from "../../../src/testing/servers/request.ts";
import { describeWithEtcd } from "../../support/servers.ts";
import { connect, put, readLocally, until } from "./support.ts";

const EMPTY_SETTINGS = "\0\0\0\x04\0\0\0\0\0";
const GOAWAY = 7;

describeWithEtcd("startEtcd", () => {
  describe("with three members", () => {
    let etcd: EtcdCluster;
    beforeAll(async () => void (etcd = await startEtcd({ members: 3 })));
    afterAll(() => etcd.stop());

    it("names every member in its URL", () => {
      assertEquals(etcd.url, `etcd://${etcd.members.map(({ endpoint }) => endpoint).join(",")}`);
      assertMatch(etcd.version, /^3\.\d+\.\d+/);
    });

    for (const role of ["follower", "leader"]) {
      it(`leaves a cut-off ${role} stale until it is healed`, async () => {
        const first = await etcd.leader();
        const victim = role === "leader" ? first : etcd.members.find((member) => member !== first)!;
        await put(victim, role, "old");
        await victim.cutOff();
        const leader = await etcd.leader();
        assertNotEquals(leader.name, victim.name);
        await put(leader, role, "new");

        const status = `http://${victim.endpoint}/v3/maintenance/status`;
        await until(async () => !(await request<{ leader?: string }>("POST", status, { body: {} })).body.leader);
        assertEquals((await readLocally(victim, role)).value, "old");
        await victim.heal();
        assertEquals((await readLocally(victim, role)).value, "new");
      });
    }

    it("moves the leader", async () => {
      const leader = await etcd.leader();
      const next = etcd.members.find((member) => member !== leader)!;
      await etcd.moveLeader(next);
      assertEquals((await etcd.leader()).name, next.name);
    });

    it("freezes and thaws a member", async () => {
      const leader = await etcd.leader();
      const member = etcd.members.find((member) => member !== leader)!;
      const version = (timeoutMs?: number) => request("GET", `http://${member.endpoint}/version`, { timeoutMs });
      await member.freeze();
      await assertRejects(() => version(300), Error, "timed out");
      await member.thaw();
      assertEquals((await version()).status, 200);
    });

    it("compacts every member", async () => {
      const leader = await etcd.leader();
      const old = await put(leader, "compacted", "1");
      await etcd.compact(await put(leader, "compacted", "2"));
      for (const member of etcd.members) {
        await assertRejects(() => readLocally(member, "compacted", old), Error, "compacted");
      }
    });

    it("keeps the data when all are killed and restarted one by one", async () => {
      await put(await etcd.leader(), "kept", "yes");
      for (const member of etcd.members) await member.kill();
      await assertRejects(() => readLocally(etcd.members[0], "kept"));
      for (const member of etcd.members) await member.restart();
      assertEquals((await readLocally(etcd.members[2], "kept")).value, "yes");
    });

    it("terminates a leader, which hands over before it exits", async () => {
      const leader = await etcd.leader();
      const other = etcd.members.find((member) => member !== leader)!;
      const leaderId = async () =>
        (await request<{ leader?: string }>("POST", `http://${other.endpoint}/v3/maintenance/status`, { body: {} }))
          .body.leader;
      await put(other, "terminated", "yes");
      const before = await leaderId();
      await leader.terminate();
      assertNotEquals(await leaderId(), before);
      await assertRejects(() => request("GET", `http://${leader.endpoint}/version`), Error, "ECONNREFUSED");
      await leader.terminate();
      await leader.restart({ graceful: true });
      assertEquals((await readLocally(leader, "terminated")).value, "yes");
    });

    it("sends clients a GOAWAY on a graceful restart, even of a frozen member, and none on a plain one", async () => {
      const [member] = etcd.members;
      for (const graceful of [true, false]) {
        const socket = dial(member.endpoint).on("error", () => {});
        const splitter = new FrameSplitter(), types: number[] = [];
        socket.on("data", (chunk: Buffer) => types.push(...splitter.push(chunk).map(({ bytes }) => bytes[3])));
        socket.write(PREFACE + EMPTY_SETTINGS);
        await until(() => types.length >= 2);
        socket.on("data", () => types.includes(GOAWAY) && socket.destroy());
        await member.freeze();
        await member.restart({ graceful });
        const mayExitBeforeGoaway = graceful && etcd.version.startsWith("3.4.");
        if (!mayExitBeforeGoaway) assertEquals(types.includes(GOAWAY), graceful);
        socket.destroy();
      }
    });

    it("takes the revision back with a restore", async () => {
      const revision = await put(await etcd.leader(), "restored", "before");
      const backup = await etcd.backup();
      await put(await etcd.leader(), "restored", "after");
      await assertRejects(() => etcd.restore("elsewhere"), RangeError);
      await etcd.restore(backup);
      for (const member of etcd.members) {
        assertEquals(await readLocally(member, "restored"), { revision, value: "before" });
      }
    });
  });

  it("serves TLS with a private CA", async () => {
    await using etcd = await startEtcd({ tls: true });
    assert(etcd.url.startsWith("etcds://"));
    const credentials = { rootCertificate: Buffer.from(etcd.certificates!.ca) };
    using client = connect(`https://localhost:${etcd.endpoints[0].split(":")[1]}`, { credentials });
    assertEquals((await client.put("a").value("b")).header.revision, "2");
  });

  it("demands a client certificate when asked to", async () => {
    await using etcd = await startEtcd({ tls: { clientCertificates: true } });
    const url = `https://${etcd.endpoints[0]}/version`;
    assertEquals((await request("GET", url, { tls: etcd.issueCertificate("reader") })).status, 200);
    await assertRejects(() => request("GET", url, { tls: { ca: etcd.certificates!.ca } }));
  });

  it("listens on IPv6", async () => {
    await using etcd = await startEtcd({ host: "::1" });
    assertMatch(etcd.url, /^etcd:\/\/\[::1\]:\d+$/);
    assertEquals(await put(etcd.members[0], "a", "b"), "2");
  });

  it("says why it could not start", async () => {
    await assertRejects(() => startEtcd({ members: 0 }), RangeError);
    await assertRejects(() => startEtcd({ binary: "/no/such/etcd" }), Error, "ENOENT");
    await assertRejects(() => startEtcd({ flags: ["--election-timeout=1"] }), Error, "election-timeout");
  });

  for (const ending of ["stop", "exit", "SIGINT", "SIGKILL"] as const) {
    it(`leaves no process or file after ${ending}`, async () => {
      const directory = await Deno.makeTempDir();
      const script = `
        import { startEtcd } from "${import.meta.resolve("../../../src/testing/servers/etcd/cluster.ts")}";
        const etcd = await startEtcd();
        await etcd.members[0].freeze();
        console.log(etcd.members[0].endpoint);
        ${{ stop: "await etcd.stop()", exit: "Deno.exit()" }[ending as string] ?? `Deno.kill(Deno.pid, "${ending}")`}`;
      const { stdout } = await new Deno.Command(Deno.execPath(), { args: ["eval", script], env: { TMPDIR: directory } })
        .output();
      const endpoint = new TextDecoder().decode(stdout).trim();
      assertMatch(endpoint, /^127\.0\.0\.1:\d+$/);
      await until(() => [...Deno.readDirSync(directory)].length === 0);
      await assertRejects(() => request("GET", `http://${endpoint}/version`), Error, "ECONNREFUSED");
      await Deno.remove(directory);
    });
  }
});
