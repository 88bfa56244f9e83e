import { assert, assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { Buffer } from "node:buffer";
import { KubernetesApi } from "./middlebox/kubernetes.ts";
import { Middlebox, type Refusal } from "./middlebox/middlebox.ts";
import { type Action, ACTIONS, drawTreatment } from "./middlebox/treatment.ts";
import { Random } from "./random.ts";

const REFUSALS: Refusal[] = [{ name: "503" }, { name: "403", excuses: "denied" }, {
  name: "413",
  excuses: "too_large",
}];

/** Passes 300 writes through a middlebox at once, and tells what happened to each, in order. */
async function storiesOf(actions: readonly Action[], isHarsh: boolean) {
  const middlebox = new Middlebox();
  const relay = async (_: unknown, index: number) => {
    const story: string[] = [];
    await middlebox.relay({
      body: Buffer.from(String(index).padEnd(1000)),
      isWrite: true,
      refusals: REFUSALS,
      send: () => Promise.resolve({ body: Buffer.from(`reply to ${story.push("send")}`) }),
      respond: () => ({ write() {}, end: () => story.push("reply") }),
      refuse: ({ name }) => story.push(name),
      reset: () => story.push("reset"),
    });
    return story;
  };
  let stories: string[][] = [];
  const excuses = await middlebox.during({ actions, random: new Random(1), odds: 1, isHarsh }, async () => {
    stories = await Promise.all(Array.from({ length: 300 }, relay));
  });
  return { excuses, stories: stories.map((story) => story.join(" ")) };
}

describe("the middlebox", () => {
  it("draws the same treatments from the same seed", () => {
    const drawFrom = (random: Random) => JSON.stringify(ACTIONS.map(() => drawTreatment(ACTIONS, random)));
    assertEquals(drawFrom(new Random(1)), drawFrom(new Random(1)));
    assert(drawFrom(new Random(1)) !== drawFrom(new Random(2)));
  });

  it("combines its actions, and refuses for its size only a request that it never passes on", async () => {
    const { stories, excuses } = await storiesOf(["repeat", "swallow", "refuse"], true);
    const wanted = ["send send reply", "send reply send", "send 503", "403 send", "send send reset", "send", "", "413"];
    for (const story of wanted) assert(stories.includes(story), `No request went "${story}"`);
    assertEquals(stories.filter((story) => story.includes("413") && story.includes("send")), []);
    assertEquals(excuses.sort(), ["denied", "too_large"]);
  });

  it("excuses no error unless it is harsh", async () => {
    const { stories, excuses } = await storiesOf(["refuse"], false);
    assert(stories.every((story) => story.includes("503")));
    assertEquals(excuses, []);
  });
});

describe("the Kubernetes middlebox", () => {
  /** Each status answers one copy of the same create, at the revision of its place. */
  async function recreationsAfter(...statuses: number[]) {
    const api = new KubernetesApi();
    for (const [index, status] of statuses.entries()) {
      const body = Buffer.from(JSON.stringify({ metadata: { resourceVersion: String(index + 1) } }));
      const reply = Promise.resolve({ status, headers: {}, body });
      await api.onCopy({ ":method": "POST", ":path": "/resources" }, Buffer.from("{}"), reply);
    }
    return api.takeRecreations();
  }

  it("reports a create only if a copy applies after the object had been there", async () => {
    assertEquals(await recreationsAfter(201, 409, 201), [1, 3]);
    assertEquals(await recreationsAfter(409, 201), [2]);
    assertEquals(await recreationsAfter(201, 409), []);
    assertEquals(await recreationsAfter(429, 201), []);
  });
});
