import { afterAll, beforeAll, beforeEach, describe } from "@std/testing/bdd";
import { MemoryBackend } from "../../mod.ts";
import { itMatchesTheModel } from "./support.ts";

describe("the model against the memory backend", () => {
  let backend: MemoryBackend;
  beforeEach(() => void (backend = new MemoryBackend()));
  itMatchesTheModel(() => backend, 150);
});

describe("the model against SQLite", () => {
  let directory: string;
  beforeAll(async () => void (directory = await Deno.makeTempDir()));
  afterAll(() => Deno.remove(directory, { recursive: true }));
  itMatchesTheModel(() => `sqlite:${directory}/model.db`, 30);
});
