import { beforeAll, describe, it } from "@std/testing/bdd";
import { readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { authority } from "../support/certificates.ts";
import { listening } from "../support/fronts.ts";
import { INSTALL, type Installation, ROOT, succeed } from "./support.ts";

/** Checks the two ways of running Jest that the manual gives. */
export function describeJest({ on, etcdUrl }: Installation) {
  describe("under Jest", () => {
    beforeAll(() => succeed([...INSTALL, "jest@30", "@babel/preset-env@7"], on(22)));

    async function jest(nodeFlags: string[], ...args: string[]) {
      const closed = await listening(createServer());
      await closed[Symbol.asyncDispose]();
      const { cwd, env } = on(22);
      const settings = { ETCD_URL: etcdUrl(), CLOSED_ADDRESS: closed.address, CA: authority().cert };
      const flags = ["--testTimeout=120000", "--cacheDirectory=jest-cache", ...args];
      const words = ["node", ...nodeFlags, "node_modules/jest/bin/jest.js", ...flags];
      await succeed(words, { cwd, env: { ...env, ...settings } });
    }

    it("works as ES modules", () => jest(["--experimental-vm-modules"], "--testRegex=jest/modules.mjs"));

    it("works as CommonJS, with the manual's configuration", async () => {
      const manual = readFileSync(join(ROOT, "docs/install.md"), "utf8");
      const [, configuration] = /`jest\.config\.json`:\s+```json([^`]*)/.exec(manual)!;
      writeFileSync(join(on(22).cwd, "manual.json"), configuration);
      await jest([], "--config=manual.json", "--testRegex=jest/commonjs.cjs");
    });
  });
}
