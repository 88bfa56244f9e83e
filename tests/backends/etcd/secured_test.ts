import { it } from "@std/testing/bdd";
import { Etcd3 } from "etcd3";
import { openStore } from "../../../mod.ts";
import { startEtcd } from "../../../src/testing/mod.ts";
import { describeWithEtcd } from "../../support/servers.ts";
import { scenarios } from "./secured_scenarios.js";

describeWithEtcd("a secured etcd", () => {
  for (const [name, run] of Object.entries(scenarios)) it(name, () => run({ openStore, startEtcd, Etcd3 }));
});
