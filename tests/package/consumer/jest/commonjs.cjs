// For Jest in its default mode, with the configuration from the manual.
const { openStore } = require("@ratchet/store");
const { orderedEtcd3 } = require("@ratchet/store/ordering/etcd3");
const { env } = require("node:process");

const ID = "/planes/radius/jest";

test.each(["memory:", "sqlite:jest.db", env.ETCD_URL])("saves and gets on %s", async (url) => {
  const store = await openStore(url);
  await store.save(ID, { ports: [80] });
  const { data } = await store.get(ID).finally(() => store.close());
  expect(data).toEqual({ ports: [80] });
});

test.each(["etcd://", "postgres://app@"])("names a refused connection on %s", async (start) => {
  const store = await openStore(start + env.CLOSED_ADDRESS);
  await expect(store.get(ID).finally(() => store.close())).rejects.toThrow("ECONNREFUSED");
});

test("has the drop-in", async () => {
  const etcd = orderedEtcd3({ hosts: new URL(env.ETCD_URL).host });
  expect(await etcd.get("none").string().finally(() => etcd.close())).toBeNull();
});
