import { assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { app, GROUP, workspace } from "./support.ts";

const web = app("web"), secret = `${web}/secrets/db`, team = `${GROUP}/teams/blue`, sibling = app("web2");

async function seeded() {
  const space = workspace();
  for (const id of [GROUP, team, web, secret, sibling, "/subscriptions/1/teams/a"]) {
    await space.json(["save", id, "-d", "{}"]);
  }
  return {
    ...space,
    ids: async (...args: string[]) => (await space.json(["query", ...args])).map(({ id }) => id).sort(),
  };
}

describe("subtrees on the command line", () => {
  it("--under takes an id, or a path within a scope", async () => {
    using space = await seeded();
    const { ids, json, ratchet } = space;
    assertEquals(await ids("--under", GROUP), [web, secret, sibling, team]);
    assertEquals(await ids("--under", GROUP, "--scopes"), [team]);
    assertEquals(await ids("--under", web), [secret]);
    assertEquals(await ids("--under", "/subscriptions/1"), ["/subscriptions/1/teams/a"]);
    assertEquals((await json(["watch", "--under", web, "--limit", "1"]))[0].entry.id, secret);
    for (const path of ["Applications.Core/applications/web", "/Applications.Core/applications/web"]) {
      assertEquals([await ids("--under", path), await ids(GROUP, "--under", path)], [[web, secret], [web, secret]]);
    }
    assertEquals(await ids("--under", "/Applications.Core/applications"), [web, secret, sibling]);
    await json(["save", `${GROUP}/providers/Shop/seats/a1`, "-d", "{}"]);
    assertEquals(await ids("--under", "/Shop/seats"), [`${GROUP}/providers/Shop/seats/a1`]);
    assertEquals(await ids("--scopes", "--under", "/resourceGroups/shop"), [GROUP]);
    assertEquals((await ratchet(["query", GROUP, "--under", web])).code, 2);
  });

  it("delete takes --cascade and --dry-run", async () => {
    using space = await seeded();
    const { ids, json, ratchet } = space;
    assertEquals(
      (await ratchet(["delete", GROUP, "--cascade", "--dry-run"])).stdout,
      `Would delete ${GROUP} and 4 beneath it\n`,
    );
    assertEquals((await ratchet(["delete", web, "--dry-run"])).stdout, `Would delete ${web}\n`);
    assertEquals((await json(["delete", web, "--cascade"]))[0].count, 2);
    assertEquals(await ids("--under", GROUP), [sibling, team]);
    assertEquals((await ratchet(["delete", web, "--cascade"])).code, 3);
  });
});
