import type { EndpointStatus } from "../../../mod.ts";
import type { Command } from "../command.ts";
import { Failure } from "../failure.ts";
import { Table } from "../table.ts";

/** The `ratchet status` command. */
export const status: Command = {
  name: "status",
  operands: [],
  summary: "Show each endpoint's health, revision and lag",
  details: "Lag is how many revisions an endpoint is behind the newest. The exit code is 6 unless all are healthy.",
  options: {},
  examples: ["ratchet status --store etcd://a:2379,b:2379,c:2379"],
  async run(context) {
    const store = await context.openExisting();
    const endpoints = await store.status({ signal: context.signal });
    const table = new Table(["ENDPOINT", "REVISION", "LAG", "VERSION", "ROLE", "HEALTH"]);
    await context.show(endpoints, () => table.lines(endpoints.map(rowOf)));
    const unhealthy = endpoints.filter(({ healthy }) => !healthy).length;
    if (unhealthy > 0) throw new Failure("unavailable", `Not healthy: ${unhealthy} of ${endpoints.length} endpoints`);
  },
};

function rowOf(
  { endpoint, revision = "-", lag, version = "-", leader, role, error = "healthy" }: EndpointStatus,
): string[] {
  return [
    endpoint,
    revision,
    String(lag ?? "-"),
    version,
    role ?? (leader === undefined ? "-" : leader ? "leader" : "follower"),
    error,
  ];
}
