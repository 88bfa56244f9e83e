const assert = require("node:assert/strict");
const process = require("node:process");
const ratchet = require("@ratchet/store");

async function main() {
  assert.equal((await import("@ratchet/store")).ConflictError, ratchet.ConflictError);
  assert.equal(require("@ratchet/store/ordering").StoreError, ratchet.StoreError);
  for (const name of ["ordering/etcd3", "etcd", "sqlite", "testing", "cli"]) require(`@ratchet/store/${name}`);
  const { mainJob } = await import("./main_job.js");
  await mainJob(ratchet, process.argv[2]);
}

main();
