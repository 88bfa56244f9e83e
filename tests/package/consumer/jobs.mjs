// node jobs.mjs url|backend|client|backup URL, or cli ARGUMENT…
// It is also bundled as CommonJS, and so has no top-level await.
import process from "node:process";
import * as ratchet from "@ratchet/store";
import { runCli } from "@ratchet/store/cli";
import { EtcdBackend } from "@ratchet/store/etcd";
import { mainJob } from "./main_job.js";

const backendFor = (url) => new EtcdBackend({ endpoints: url.replace("etcd://", "").split(",") });

const JOBS = {
  url: (url) => mainJob(ratchet, url),
  backend: (url) => mainJob(ratchet, backendFor(url)),
  cli: async (...args) => process.exitCode = await runCli(args),
  async backup(url) {
    const store = await ratchet.openStore(url);
    await store.backup("copy.db", { overwrite: true });
    await store.close();
    await mainJob(ratchet, "sqlite:copy.db");
  },
  async client(url) {
    const backend = backendFor(url);
    await backend.client.put("greeting").value("done");
    console.log(await backend.client.get("greeting").string());
    await backend.close();
  },
};

const [job, ...args] = process.argv.slice(2);
JOBS[job](...args);
