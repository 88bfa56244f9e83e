// etcd fails a watch whose response is over 2 GiB, which is too much for a test. A relay with a lower limit stands in.
import { assertEquals } from "@std/assert";
import { it } from "@std/testing/bdd";
import { Buffer } from "node:buffer";
import { connect } from "node:http2";
import { nextChanges, times } from "../../../support/apps.ts";
import { describeWithEtcd } from "../../../support/servers.ts";
import { startServer } from "../../../transport/support.ts";
import { newGroup, startCluster } from "../support.ts";

const LIMIT = 1_000_000;
const TOO_LARGE = { "grpc-status": 8, "grpc-message": `trying to send message larger than max (2000000 vs. ${LIMIT})` };

describeWithEtcd("a watch response that is too large to send", () => {
  it("is asked for again in fragments, and still gives whole revisions", async () => {
    await using cluster = await startCluster(false, { flags: ["--max-request-bytes=200000"] });
    using stack = new DisposableStack();
    const member = stack.adopt(connect(`http://${cluster.etcd.endpoints[0]}`), (session) => session.destroy());
    let refusals = 0;
    await using relay = await startServer((client, headers) => {
      const call = member.request(headers).on("error", () => {});
      let trailers = {}, held = Buffer.alloc(0);
      client.on("close", () => call.close()).on("wantTrailers", () => client.sendTrailers(trailers)).pipe(call);
      call.on("trailers", (given) => trailers = given).on("end", () => client.end());
      call.on("response", (head) => {
        if (client.closed) return;
        client.respond(head, { waitForTrailers: true });
        call.on("data", (chunk: Buffer) => {
          held = Buffer.concat([held, chunk]);
          for (let size; client.writable && held.length >= 5 && held.length >= (size = 5 + held.readUInt32BE(1));) {
            if (size <= LIMIT) client.write(held.subarray(0, size));
            else {
              refusals++;
              trailers = TOO_LARGE;
              client.end();
            }
            held = held.subarray(size);
          }
        });
      });
    });

    await using writer = await cluster.open();
    const { query, id } = newGroup(), after = (await writer.query(query)).revision;
    for (let n = 0; n < 20; n++) await writer.save(id(n), { text: "x".repeat(100_000) });
    const { revision } = await writer.deleteAll(query);

    await using store = await cluster.open(relay.endpoint);
    const events = await nextChanges(store.watch(query, { after }), 40);
    assertEquals(events.map(({ type }) => type), [...times(20, () => "added"), ...times(20, () => "deleted")]);
    assertEquals(events.slice(20).map(({ entry }) => entry.revision), times(20, () => revision));
    assertEquals(refusals, 1);
  });
});
