import { assert, assertEquals, assertFalse, assertMatch, assertStringIncludes } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { readdirSync, readFileSync } from "node:fs";
import { parseAllDocuments } from "yaml";
import manifest from "../../deno.json" with { type: "json" };
import { openStore } from "../../mod.ts";
import { CRD, role } from "../../src/backends/kubernetes/manifests.ts";
import { COMMON_OPTIONS } from "../../src/cli/arguments.ts";
import { COMMANDS } from "../../src/cli/commands/mod.ts";
import { app, GROUP, json, jsonLines, ratchet, workspace } from "./support.ts";

const SHOP = jsonLines([
  { id: GROUP, data: {} },
  { id: app("api"), data: { replicas: 3 } },
  { id: app("web"), data: { replicas: "3" } },
  { id: `${app("web")}/routes/home`, data: {} },
]);

describe("ratchet", () => {
  it("saves, gets and deletes, under preconditions", async () => {
    using w = workspace();
    const [saved] = await w.json(["save", GROUP, "-d", '{"a":1}', "--api-version", "v1", "--content-type", "a/b"]);
    assertEquals(await w.json(["get", GROUP]), [{ ...saved, data: { a: 1 }, apiVersion: "v1", contentType: "a/b" }]);
    assertMatch((await w.ratchet(["get", GROUP])).stdout, /API version: +v1\n[^]*"a": 1/);
    assertEquals((await w.ratchet(["save", GROUP, "-d", "{}", "--create"])).code, 4);
    await w.json(["save", GROUP, "--etag", saved.etag], { stdin: "a: 2" });
    assertEquals((await w.ratchet(["delete", GROUP, "--etag", saved.etag])).code, 4);
    assertEquals((await w.json(["delete", GROUP]))[0].data, { a: 2 });
    assertEquals((await w.ratchet(["delete", GROUP])).code, 3);
    assertEquals((await w.ratchet(["delete", GROUP, "--if-exists"])).code, 0);
    assertEquals(JSON.parse((await w.ratchet(["get", GROUP, "--json"])).stderr).error.code, "not_found");
  });

  it("lists locks, with their holders and waiters", async () => {
    using w = workspace();
    await using store = await openStore(w.url);
    assertEquals(await w.json(["locks"]), [[]]);
    const lock = await store.lock("billing", { holder: "pod-a" });
    assertEquals(await w.json(["locks"]), [[{ name: "billing", holder: lock.holder, token: lock.token, waiting: [] }]]);
    const { stdout } = await w.ratchet(["locks"]);
    assertMatch(stdout, new RegExp(`NAME +HOLDER +TOKEN +WAITING\\nbilling +pod-a +${lock.token} +-`));
  });

  it("keeps an entry's TTL when it is piped into save", async () => {
    using w = workspace();
    await w.json(["save", GROUP, "-d", "{}", "--ttl", "500"]);
    await w.json(["save", GROUP], { stdin: (await w.ratchet(["get", GROUP, "--json"])).stdout });
    const [{ ttl }] = await w.json(["get", GROUP]);
    assert(ttl > 400 && ttl <= 500, `${ttl} s`);
  });

  it("works on plain keys", async () => {
    using w = workspace();
    await w.json(["save", "queue/1", "-k", "jobs", "-d", "[7]"]);
    assertEquals((await w.json(["query", "queue", "-k", "jobs"])).map(({ id, data }) => [id, data]), [["queue/1", [
      7,
    ]]]);
  });

  it("queries by scope, type and typed filter, and in pages", async () => {
    using w = workspace();
    await w.json(["import"], { stdin: SHOP });
    const ids = async (...args: string[]) => (await w.json(["query", ...args])).map(({ id }) => id);
    assertEquals(await ids("--scopes"), [GROUP]);
    assertEquals(await ids("/planes/radius/local"), []);
    assertEquals(await ids("/planes", "-r", "-t", "Applications.Core/applications"), [app("api"), app("web")]);
    assertEquals(await ids("--filter", "replicas=3"), [app("api")]);
    assertEquals(await ids("--filter", 'replicas="3"'), [app("web")]);
    assertEquals(await w.json(["query", "--count"]), [3]);
    assertEquals((await w.ratchet(["query", "--filter", "n=0.10000000000000000001"])).code, 5);
    assertMatch((await w.ratchet(["query"])).stdout, /^REVISION +ETAG +ID\n\d+ +\w+ +\/planes/);

    const page = JSON.parse((await w.ratchet(["query", "--limit", "2", "--json"])).stderr);
    assertEquals(await ids(`--continue=${page.continue}`), [`${app("web")}/routes/home`]);
  });

  it("draws a tree", async () => {
    using w = workspace();
    await w.json(["import"], { stdin: SHOP });
    assertEquals((await w.ratchet(["tree", GROUP])).stdout.split("\n"), [
      "/",
      "└── planes/radius/local/",
      "    └── resourceGroups/shop",
      "        ├── Applications.Core/applications/api",
      "        └── Applications.Core/applications/web",
      "            └── routes/home",
      "",
    ]);
    assertEquals((await w.json(["tree", "--depth", "2"]))[0].children[0].children[0].children, []);
  });

  it("watches, and resumes from a cursor", async () => {
    using w = workspace();
    await w.json(["save", app("web"), "-d", "{}"]);
    const started = Promise.withResolvers();
    const watching = w.json(["watch", "--limit", "2"], { onOutput: started.resolve });
    await started.promise;
    await w.json(["delete", app("web")]);
    const events = await watching;
    assertEquals(events.map(({ type }) => type), ["added", "bookmark", "deleted"]);
    assertMatch((await w.ratchet(["watch", `--after=${events[1].cursor}`, "--limit", "1"])).stdout, /\ndeleted /);
  });

  it("prints the CRD and Role as YAML or JSON", async () => {
    const { stdout } = await ratchet(["crd", "-n", "shop"]);
    assertEquals(parseAllDocuments(stdout).map((document) => document.toJS()), [CRD, role("shop")]);
    assertEquals((await json(["crd", "-s", "kubernetes://team"]))[0].items, [CRD, role("team")]);
  });

  it("creates no database by reading", async () => {
    using w = workspace();
    const reads: [string[], number][] = [[["query"], 0], [["tree"], 0], [["get", GROUP], 3], [["export"], 3], [[
      "status",
    ], 3]];
    for (const [args, code] of reads) {
      const result = await w.ratchet(args);
      assertEquals(result.code, code);
      assertStringIncludes(result.stderr, "There is no database");
    }
    assertEquals(readdirSync(w.directory), []);
  });

  it("explains a wrong command line", async () => {
    using w = workspace();
    const mistakes: [string[], string][] = [
      [[], "Name a command"],
      [["qeury"], "Did you mean query?"],
      [["query", "--recursve"], "Did you mean --recursive?"],
      [["get"], "get needs ID"],
      [["get", GROUP, "more"], "Too many arguments"],
      [["get", GROUP, "--ttl", "1"], "Unknown option"],
      [["delete", GROUP, "--etag", ""], "--etag needs a value"],
      [["delete", GROUP, "--etag", "--json"], "--etag needs a value"],
      [["delete", GROUP, "--etag", "a", "--etag", "b"], "more than once"],
      [["import", "--overwrite=false"], "takes no value"],
      [["import", "--overwrite", "--keep-existing"], "does not go with"],
      [["save", GROUP, "-d", "{}", "--ttl", "1h"], "takes a number"],
      [["save", GROUP, "{}"], "goes after --data"],
      [["crd", "--install"], "kubernetes://"],
    ];
    for (const [args, message] of mistakes) {
      const { code, stdout, stderr } = await w.ratchet(args);
      assertEquals([code, stdout], [2, ""], stderr);
      assertStringIncludes(stderr, message);
    }
  });

  it("has help for every command, and a manual that names every option", async () => {
    const manual = readFileSync(new URL("../../docs/cli.md", import.meta.url), "utf8");
    const overview = (await ratchet(["--help"])).stdout;
    for (const { name, options, examples } of COMMANDS) {
      assertStringIncludes(overview, `\n  ${name} `);
      assertStringIncludes((await ratchet(["help", name])).stdout, examples[0]);
      for (const option of Object.keys({ ...options, ...COMMON_OPTIONS })) assertStringIncludes(manual, `--${option}`);
    }
    assertEquals((await ratchet(["--version"])).stdout, `ratchet ${manifest.version}\n`);
  });

  it("never lets stored text drive the terminal", async () => {
    using w = workspace();
    const id = app("a\u202eb");
    const data = { "\x1b[2J": "\x9b31m\x07" };
    await w.json(["import"], { stdin: jsonLines([{ id, data }]) });
    for (const args of [["get", id], ["query"], ["tree"], ["export"], ["watch", "--limit", "1"], ["get", "\x1b[2J"]]) {
      const { stdout, stderr } = await w.ratchet(args);
      assertFalse(/[\p{Cc}\u202e]/u.test((stdout + stderr).replaceAll("\n", "")), args[0]);
    }
    assertEquals((await w.json(["get", id]))[0].data, data);
  });

  it("never echoes a password", async () => {
    using w = workspace();
    const url = 'ectd://root:s3cr"et@127.0.0.1:1';
    const lines = [[url], ["get", url], ["import", url], ["status", "-s", url], ["copy", url, w.url], [
      "query",
      "--at",
      url,
    ]];
    const inQuery = 'postgres://h/d?password=s3cr"et&sslpassword=s3cr';
    lines.push([inQuery], ["get", inQuery], ["import", inQuery], ["query", "--at", inQuery]);
    for (const args of lines) {
      const { code, stdout, stderr } = await w.ratchet(args);
      assert(code !== 0);
      assertFalse((stdout + stderr).includes("s3cr"), stderr);
    }
  });
});
