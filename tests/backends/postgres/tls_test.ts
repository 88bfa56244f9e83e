import { it } from "@std/testing/bdd";
import { ClusterError, DeniedError } from "../../../mod.ts";
import { describeWithPostgres } from "../../support/servers.ts";
import { failsWith, works } from "./outcomes.ts";
import { sharedCluster } from "./support.ts";

describeWithPostgres("connecting to a Postgres without TLS", () => {
  const cluster = sharedCluster();

  it("does not do without TLS when it is required", () =>
    failsWith(`${cluster.url()}&sslmode=require`, ClusterError, "SSL"));
});

describeWithPostgres("connecting to Postgres over TLS", () => {
  const cluster = sharedCluster({ tls: { clientCertificates: true } });
  const urlWith = (parameters: Record<string, string>) =>
    cluster.postgres.urlOf([cluster.postgres.primary.endpoint], parameters);

  for (const sslmode of ["verify-full", "verify-ca", "require"]) {
    it(`works with ${sslmode}, and refuses a server that another CA signed`, async () => {
      await works(urlWith({ sslmode }));
      await failsWith(urlWith({ sslmode, sslrootcert: "system" }), ClusterError, "certificate");
    });
  }

  it("uses TLS unasked", () => works(urlWith({ sslmode: "", sslrootcert: "" })));

  it("names what the server demands", async () => {
    await failsWith(urlWith({ sslmode: "disable" }), DeniedError, "no encryption");
    await failsWith(urlWith({ sslcert: "", sslkey: "" }), DeniedError, "client certificate");
  });
});
