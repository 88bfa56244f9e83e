// Node checks certificates with OpenSSL, so it needs tests of its own. ../postgres_certificates.ts writes their input.
import assert from "node:assert/strict";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { after, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { openStore } from "@ratchet/store";
import { startPostgres } from "@ratchet/store/testing";

const { trusted, refused, kept, revoked, lists } = JSON.parse(readFileSync("postgres_certificates.json", "utf8"));
const postgres = await startPostgres({ tls: true });
after(() => postgres.stop());

async function valueOf(expression) {
  const [{ value }] = await postgres.primary.query(`SELECT ${expression}::text AS value`);
  return value;
}

async function show({ ca, cert, key }) {
  writeFileSync("postgres_ca.crt", ca);
  writeFileSync(await valueOf("current_setting('ssl_cert_file')"), cert);
  writeFileSync(await valueOf("current_setting('ssl_key_file')"), key);
  const before = await valueOf("pg_conf_load_time()");
  await valueOf("pg_reload_conf()");
  while (await valueOf("pg_conf_load_time()") === before) await sleep(10);
}

async function save(parameters = {}) {
  const host = postgres.primary.endpoint.replace("127.0.0.1", "localhost");
  const store = await openStore(postgres.urlOf([host], { sslrootcert: "postgres_ca.crt", ...parameters }));
  await store.save("/planes/radius/local", {}).finally(() => store.close());
}

for (const [name, setup] of Object.entries(trusted)) {
  test(`trusts ${name}`, async () => {
    await show(setup);
    await save();
    await save({ channel_binding: "require", sslsni: "0" });
  });
}

for (const [name, setup] of Object.entries(refused)) {
  test(`refuses ${name}`, async () => {
    await show(setup);
    await assert.rejects(save({ sslmode: "verify-ca" }), /certificate/);
  });
}

test("checks the name only with verify-full", async () => {
  const elsewhere = { host: "other.invalid", hostaddr: "127.0.0.1", sslsni: "0" };
  await show(kept);
  await save({ ...elsewhere, sslmode: "verify-ca" });
  await assert.rejects(save(elsewhere), /does not match/);
});

test("refuses only the certificates that a revocation list names", async () => {
  mkdirSync("crls", { recursive: true });
  writeFileSync("crls/0123abcd.r0", lists);
  for (const parameters of [{ sslcrl: "crls/0123abcd.r0" }, { sslcrldir: "crls" }]) {
    await show(kept);
    await save(parameters);
    await show(revoked);
    await assert.rejects(save(parameters), /revoked/);
  }
  await assert.rejects(save({ sslcrl: "postgres_ca.crt" }), /holds no revocation list/);
});
