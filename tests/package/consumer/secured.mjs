// The scenarios of tests/etcd, which are copied beside this file.
import { test } from "node:test";
import { openStore } from "@ratchet/store";
import { startEtcd } from "@ratchet/store/testing";
import { Etcd3 } from "etcd3";
import { scenarios } from "./secured_scenarios.js";

for (const [name, scenario] of Object.entries(scenarios)) test(name, () => scenario({ openStore, startEtcd, Etcd3 }));
